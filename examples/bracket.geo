// An L-shaped bracket, with the potential given on its two ends. scripts/make-fixtures meshes it.
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 1, 1, 0.4};
Box(2) = {0.4, 0.4, 0, 0.6, 0.6, 0.4};
BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};
ends() = Surface In BoundingBox{0.99, -1, -1, 2, 2, 2};
ends() += Surface In BoundingBox{-1, 0.99, -1, 2, 2, 2};
walls() = Surface{:};
walls() -= ends();
Physical Surface("dirichlet", 1) = {ends()};
Physical Surface("neumann", 2) = {walls()};
Mesh.MeshSizeMax = 0.09;
