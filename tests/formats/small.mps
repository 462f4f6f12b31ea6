* The same model as small.lp and small.nl.
NAME          small
OBJSENSE
    MAX
ROWS
 N  profit
 L  limit
 G  größe
 E  tie
COLUMNS
    x         profit               2   limit                1
    x         tie                  1
    y         profit              -1   limit                1
    M1        'MARKER'                 'INTORG'
    b         größe                1   tie               -1.5
    k         profit               3   limit                2
    M2        'MARKER'                 'INTEND'
RHS
    RHS       profit            -7.5   limit                4
    RHS       größe              -40   tie                0.5
BOUNDS
 LO BND       x                   -1
 UP BND       x                    4
 MI BND       y
 UP BND       y                    2
 UP BND       k                    5
SOS
 S2 pick
    y         1
    k         3
    x         2
QUADOBJ
    x         x                   -2
    x         y                    3
QCMATRIX      größe
    x         y                    1
    y         x                    1
    y         y                   -1
ENDATA
