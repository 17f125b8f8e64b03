// A vertical section, in metres, from a river to a drain. To mesh it: gmsh -2 aquifer.geo
Mesh.MeshSizeMax = 25;

// The levels of the bedrock, the gravel's top, the clay's top and the surface, at each end.
Point(1) = {0, 0, 0};  Point(2) = {300, 0, 0};
Point(3) = {0, 25, 0}; Point(4) = {300, 15, 0};
Point(5) = {0, 35, 0}; Point(6) = {300, 30, 0};
Point(7) = {0, 60, 0}; Point(8) = {300, 50, 0};

Line(1) = {1, 2}; Line(2) = {3, 4}; Line(3) = {5, 6}; Line(4) = {7, 8};
Line(5) = {1, 3}; Line(6) = {3, 5}; Line(7) = {5, 7};
Line(8) = {2, 4}; Line(9) = {4, 6}; Line(10) = {6, 8};

For layer In {1:3}
  Curve Loop(layer) = {layer, 7 + layer, -1 - layer, -4 - layer};
  Plane Surface(layer) = {layer};
EndFor

Physical Surface("gravel") = {1};
Physical Surface("clay") = {2};
Physical Surface("sand") = {3};
Physical Curve("river") = {5, 6, 7};
Physical Curve("drain") = {8, 9, 10};
Physical Curve("surface") = {4};
Physical Curve("bedrock") = {1};
