"""One loop over the steps search, root, tree and MILP, and the state that it works on."""
