// A second translation unit, which also finds any definition in the headers that is not inline.
#include "second.hpp"

#include <tessera/bem.hpp>

void build_tree(const Eigen::MatrixXd& points, std::optional<tessera::ClusterTree<>>& tree) {
  tree.emplace(points);
}

double area_of_mesh(const std::string& path) { return tessera::bem::read_mesh(path).areas().sum(); }
