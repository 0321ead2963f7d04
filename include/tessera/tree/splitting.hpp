// The rules by which a cluster is cut into children.
#pragma once

#include <algorithm>
#include <utility>
#include <vector>

#include "tessera/core/types.hpp"

namespace tessera {

enum class Splitting {
  median,         ///< Equal counts along the longest side of the box. The tree is balanced.
  midpoint,       ///< Equal lengths along the longest side. The boxes stay well shaped.
  principal_axis  ///< Equal counts along the direction of largest variance.
};

struct ClusterOptions {
  Index leaf_size = 64;  ///< No leaf has more indices than this.
  Splitting splitting = Splitting::median;
  Index arity = 2;  ///< The most children that a cluster has.
};

namespace detail {

/// The direction of largest variance of the columns of `centred`, by the power method from `direction`.
inline Eigen::VectorXd principal_axis(const Eigen::MatrixXd& centred, Eigen::VectorXd direction) {
  for (int step = 0; step < 12; ++step) {
    Eigen::VectorXd image = Eigen::VectorXd::Zero(direction.size());
    for (Index i = 0; i < centred.cols(); ++i) image += centred.col(i).dot(direction) * centred.col(i);
    if (image.norm() == 0) break;
    direction = image / image.norm();
  }
  return direction;
}

/// The position of each column of `points` along the direction in which to cut them.
inline Eigen::VectorXd positions_along_cut(Eigen::MatrixXd points, Splitting splitting) {
  Eigen::VectorXd lower = points.col(0);
  Eigen::VectorXd upper = lower;
  for (Index i = 1; i < points.cols(); ++i) {
    lower = lower.cwiseMin(points.col(i));
    upper = upper.cwiseMax(points.col(i));
  }
  const Eigen::VectorXd sides = upper - lower;
  const Index longest = std::max_element(sides.begin(), sides.end()) - sides.begin();
  if (splitting != Splitting::principal_axis || sides[longest] == 0) return points.row(longest).transpose();

  Eigen::VectorXd mean = Eigen::VectorXd::Zero(sides.size());
  for (Index i = 0; i < points.cols(); ++i) {
    points.col(i) = (points.col(i) - lower) / sides[longest];
    mean += points.col(i) / to_double(points.cols());
  }
  for (Index i = 0; i < points.cols(); ++i) points.col(i) -= mean;
  const Eigen::VectorXd axis = principal_axis(points, Eigen::VectorXd::Unit(sides.size(), longest));
  Eigen::VectorXd positions(points.cols());
  for (Index i = 0; i < points.cols(); ++i) positions[i] = points.col(i).dot(axis);
  return positions;
}

/// Sorts the `size` indices at `members` along the cut, and returns the sizes of two or more children.
/// `centres` has one column for each index.
inline std::vector<Index> split(Index* members, Index size, const Eigen::MatrixXd& centres,
                                const ClusterOptions& options, int depth) {
  Eigen::MatrixXd points(centres.rows(), size);
  // Halved, so that no difference of coordinates overflows.
  for (Index i = 0; i < size; ++i) points.col(i) = centres.col(members[i]) / 2;
  const Eigen::VectorXd positions = positions_along_cut(std::move(points), options.splitting);
  std::vector<std::pair<double, Index>> sorted;
  sorted.reserve(to_size(size));
  for (Index i = 0; i < size; ++i) sorted.emplace_back(positions[i], members[i]);
  std::sort(sorted.begin(), sorted.end());
  for (Index i = 0; i < size; ++i) members[i] = sorted[to_size(i)].second;

  const Index arity = std::min(options.arity, size);
  std::vector<Index> sizes;
  // Equal counts take over where midpoints separate nothing, or would make the recursion very deep.
  if (options.splitting == Splitting::midpoint && depth < 48) {
    const double extent = sorted.back().first - sorted.front().first;
    auto begin = sorted.begin();
    for (Index child = 1; child <= arity; ++child) {
      const double cut = sorted.front().first + extent * (to_double(child) / to_double(arity));
      const auto end =
          std::find_if(begin, sorted.end(), [&](const auto& p) { return child < arity && p.first > cut; });
      if (end != begin) sizes.push_back(end - begin);
      begin = end;
    }
    if (sizes.size() > 1) return sizes;
    sizes.clear();
  }
  for (Index child = 0; child < arity; ++child)
    sizes.push_back(size * (child + 1) / arity - size * child / arity);
  return sizes;
}

}  // namespace detail
}  // namespace tessera
