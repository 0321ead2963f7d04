// What the second translation unit offers. It may be a shared library, or have other flags.
#pragma once

#include <optional>
#include <string>
#include <tessera/tessera.hpp>

#pragma GCC visibility push(default)
/// Allocated there, to be freed here.
void build_tree(const Eigen::MatrixXd& points, std::optional<tessera::ClusterTree<>>& tree);
double area_of_mesh(const std::string& path);
#pragma GCC visibility pop
