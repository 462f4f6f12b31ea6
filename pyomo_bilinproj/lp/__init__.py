"""HiGHS's LP, QP and MILP solvers, and the safe bound that makes an LP's answer a proof."""
