// Gmsh's element types, and the surface that a list of its elements describes.
#pragma once

#include <algorithm>
#include <array>
#include <vector>

#include "tessera/mesh/mesh_builder.hpp"

namespace tessera::detail {

struct GmshType {
  enum Shape { point_or_line, triangle, quadrangle, tetrahedron, other_volume };

  int number;
  int nodes;  ///< The corners come first.
  Shape shape;
};

/// All complete elements up to order 5, and the usual incomplete ones. Null for any other number.
inline const GmshType* find_gmsh_type(int number) {
  static const std::vector<GmshType> types = [] {
    std::vector<GmshType> all;
    const auto add = [&](GmshType::Shape shape, std::initializer_list<std::array<int, 2>> list) {
      for (const auto& [type, nodes] : list) all.push_back({type, nodes, shape});
    };
    add(GmshType::triangle, {{2, 3}, {9, 6}, {20, 9}, {21, 10}, {22, 12}, {23, 15}, {24, 15}, {25, 21}});
    add(GmshType::quadrangle,
        {{3, 4}, {10, 9}, {16, 8}, {36, 16}, {37, 25}, {38, 36}, {39, 12}, {40, 16}, {41, 20}});
    add(GmshType::tetrahedron,
        {{4, 4}, {11, 10}, {29, 20}, {30, 35}, {31, 56}, {32, 22}, {33, 28}, {137, 16}});
    add(GmshType::point_or_line, {{15, 1}, {1, 2}, {8, 3}, {26, 4}, {27, 5}, {28, 6}});
    add(GmshType::other_volume, {{5, 8},
                                 {12, 27},
                                 {17, 20},
                                 {92, 64},
                                 {93, 125},
                                 {94, 216},
                                 {6, 6},
                                 {13, 18},
                                 {18, 15},
                                 {90, 40},
                                 {91, 75},
                                 {106, 126},
                                 {7, 5},
                                 {14, 14},
                                 {19, 13},
                                 {118, 30},
                                 {119, 55},
                                 {120, 91}});
    return all;
  }();
  const auto found =
      std::find_if(types.begin(), types.end(), [&](const GmshType& type) { return type.number == number; });
  return found == types.end() ? nullptr : &*found;
}

struct Tetrahedron {
  std::array<Index, 4> corners;
  int group;
};

/// Adds the faces that belong to one tetrahedron alone, facing outward. One that is listed twice counts once.
inline void add_boundary(MeshBuilder& mesh, const std::vector<Tetrahedron>& tetrahedra) {
  const Index count = to_index(tetrahedra.size());
  const auto corner = [&](Index side, Index k) {
    return tetrahedra[to_size(side / 4)].corners[to_size((side + k) % 4)];
  };
  const Eigen::VectorX<Index> original = first_equal(count, [&](Index i) {
    std::array<Index, 4> corners = tetrahedra[to_size(i)].corners;
    std::sort(corners.begin(), corners.end());
    return corners;
  });
  const Eigen::VectorX<Index> first = first_equal(4 * count, [&](Index side) {
    return sorted({corner(side, 1), corner(side, 2), corner(side, 3)});
  });
  Eigen::VectorXi uses = Eigen::VectorXi::Zero(4 * count);
  for (Index side = 0; side < 4 * count; ++side) uses[first[side]] += original[side / 4] == side / 4 ? 1 : 0;
  for (Index side = 0; side < 4 * count; ++side) {
    if (uses[side] != 1) continue;
    std::vector<Index> face{corner(side, 1), corner(side, 2), corner(side, 3)};
    const Eigen::Vector3d normal =
        area_vector(mesh.vertex(face[0]), mesh.vertex(face[1]), mesh.vertex(face[2]));
    if (normal.dot(mesh.vertex(corner(side, 0)) - mesh.vertex(face[0])) > 0) std::swap(face[1], face[2]);
    mesh.add_face(face, tetrahedra[to_size(side / 4)].group);
  }
}

}  // namespace tessera::detail
