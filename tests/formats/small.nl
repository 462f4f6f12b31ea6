g3 1 1 0	# The same model as small.lp and small.mps.
 4 3 1 0 1	# variables, constraints, objectives, ranges, equations
 1 1	# nonlinear constraints, objectives
 0 0	# network constraints
 2 2 2	# nonlinear variables in constraints, objectives, both
 0 0 0 1	# network variables, functions, arithmetic, flags
 1 1 0 0 0	# binary, integer, nonlinear integer variables
 8 3	# entries of J and G
 0 0	# longest names
 1 0 0 0 0	# defined variables
S0 3 sosno
0 -1
1 -1
3 -1
S4 3 ref
0 0.5
1 -2.5
3 3
V4 1 0	# x*y + 2 x
0 2
o2
v0
v1
C0
o54
3
o2
n2
v4
o2
n-4
v0
o16
o5
v1
n2
C1
n0
C2
n0
O0 1
o0
o1
o2
n3
v4
o5
v0
n2
n7.5
x1
1 -3
r
2 -40
1 4
4 0.5
b
0 -1 4
1 2
0 0 1
0 0 5
k3
3
5
7
J0 3
0 0
1 0
2 1
J1 3
0 1
1 1
3 2
J2 2
0 1
2 -1.5
G0 3
0 -4
1 -1
3 3
