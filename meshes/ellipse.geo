// An ellipse with semi-axes a >= b in cubic triangles, with a vertex at the centre.
//   gmsh -2 -setnumber b 0.5 meshes/ellipse.geo -o ellipse.msh
DefineConstant[ a = 1, b = 0.6, size = 0.1 ];

Point(1) = {0, 0, 0, size};
Point(2) = {a, 0, 0, size};
Point(3) = {0, b, 0, size};
Point(4) = {-a, 0, 0, size};
Point(5) = {0, -b, 0, size};
Ellipse(1) = {2, 1, 2, 3};
Ellipse(2) = {3, 1, 2, 4};
Ellipse(3) = {4, 1, 2, 5};
Ellipse(4) = {5, 1, 2, 2};
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};
Point{1} In Surface{1};
Physical Surface("ellipse") = {1};

Mesh.ElementOrder = 3;
