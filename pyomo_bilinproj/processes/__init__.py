"""Child processes that end with their parent. They need neither fork nor multiprocessing."""
