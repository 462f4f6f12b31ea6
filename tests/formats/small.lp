\ The same model as small.mps and small.nl.
Maximize
 profit: 2 x - y + 3 k + [ 6 x * y - 2 x ^2 ] / 2 + 7.5
Subject To
 limit: x + y + 2 k <= 4
 größe: b + [ 2 x * y - y ^2 ] >= -40
 tie: x - 1.5 b = 0.5
Bounds
 -1 <= x <= 4
 -inf <= y <= 2
 k <= 5
Generals
 k
Binaries
 b
SOS
 pick: S2:: y:1 k:3 x:2
End
