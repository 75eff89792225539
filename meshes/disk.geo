// The unit disk in cubic triangles, with a vertex at the centre.
//   pdefrf solve cubic-lag --omega 1 --amplitude 1 --mesh meshes/disk.geo
//   gmsh -2 -setnumber size 0.05 meshes/disk.geo -o disk.msh
DefineConstant[ size = 0.1 ];

Point(1) = {0, 0, 0, size};
Point(2) = {1, 0, 0, size};
Point(3) = {0, 1, 0, size};
Point(4) = {-1, 0, 0, size};
Point(5) = {0, -1, 0, size};
Circle(1) = {2, 1, 3};
Circle(2) = {3, 1, 4};
Circle(3) = {4, 1, 5};
Circle(4) = {5, 1, 2};
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};
Point{1} In Surface{1};
Physical Surface("disk") = {1};

Mesh.ElementOrder = 3;
