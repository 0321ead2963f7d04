// The integrals of powers of the distance over a triangle of any shape, at points that rounding cannot place.
//
// Beside a sliver of width 1e-13, the coordinates of a point have three digits to spare, and the terms of the
// closed form are 1e13 times their sum. So a point is held by its distances from the edges, and the closed
// form gives way to others as it begins to cancel.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>

#include "tessera/bem/far_field.hpp"
#include "tessera/bem/gauss.hpp"
#include "tessera/bem/triangle.hpp"

namespace tessera::detail {

/// The same triangle, with its longest edge first.
inline Triangle3 longest_edge_first(const Triangle3& t) {
  const auto length = [&](std::size_t i) { return (t.corners[(i + 1) % 3] - t.corners[i]).squaredNorm(); };
  const std::size_t first = length(0) >= std::max(length(1), length(2)) ? 0 : length(1) >= length(2) ? 1 : 2;
  return {t.corners[first], t.corners[(first + 1) % 3], t.corners[(first + 2) % 3]};
}

/// Does the work of `PowerIntegrals`, with an error that is small beside the triangle's own area.
class SliverIntegrals {
 public:
  /// A point as seen from each edge, one a column. The rows are affine in the point, so places can be
  /// interpolated, and a small distance keeps its digits when they are.
  using Place = Eigen::Matrix<double, 4, 3, Eigen::ColMajor>;
  enum Row { start, end, inset, height };

  explicit SliverIntegrals(const Triangle3& triangle)
      : triangle_(longest_edge_first(triangle)),
        closed_form_(triangle_),
        runs_{closed_form_.tangent(0).dot(triangle_.corners[2] - triangle_.corners[0]),
              closed_form_.tangent(0).dot(triangle_.corners[1] - triangle_.corners[2])} {}
  SliverIntegrals(const SliverIntegrals&) = delete;
  SliverIntegrals& operator=(const SliverIntegrals&) = delete;

  Place place(const Eigen::Vector3d& x) const {
    Place result;
    double least = std::numeric_limits<double>::max();
    for (Index i = 0; i < 3; ++i) {
      const Eigen::Vector3d& a = triangle_.corners[to_size(i)];
      const Eigen::Vector3d& b = triangle_.corners[to_size(i + 1) % 3];
      const Eigen::Vector3d offset = 2 * precise_area_vector(a, b, x) / closed_form_.length(to_size(i));
      result(start, i) = closed_form_.tangent(to_size(i)).dot(a - x);
      result(end, i) = closed_form_.tangent(to_size(i)).dot(b - x);
      result(inset, i) = offset.dot(triangle_.normal);
      // The nearest edge gives the height with the least error.
      if (offset.squaredNorm() >= least) continue;
      least = offset.squaredNorm();
      result.row(height).setConstant(offset.dot(closed_form_.outward(to_size(i))));
    }
    return result;
  }

  /// The distance from the nearest edge.
  static double clearance(const Place& x) {
    const Eigen::Array3d beyond = x.row(start).cwiseMax(-x.row(end)).cwiseMax(0).transpose();
    return std::sqrt((beyond.square() + x.row(inset).transpose().array().square()).minCoeff() +
                     square(x(height, 0)));
  }

  /// Calls `visit(j, P_q, grad P_q)` with q = j - 1, for j below `count`.
  template <class Visit>
  void for_each_power(const Place& x, std::size_t count, const Visit& visit) const {
    const double squared_gap = square(x(inset, 0)) + square(x(height, 0));
    const bool is_distant = square(x(start, 0)) + squared_gap > square(30 * closed_form_.length(0));
    if (!is_distant && squared_gap < square(16 * triangle_.width)) return by_edges(x, count, visit);
    Sums sums = Sums::Zero(4, to_index(count));
    is_distant ? add_points(x, sums) : add_fans(x, sums);
    for (Index j = 0; j < sums.cols(); ++j) {
      visit(to_size(j), sums(0, j),
            Eigen::Vector3d(sums(1, j) * closed_form_.tangent(0) - sums(2, j) * closed_form_.outward(0) +
                            sums(3, j) * triangle_.normal));
    }
  }

 private:
  /// For each power, P_q and its derivatives along the longest edge, across it, and along the normal.
  using Sums = Eigen::Matrix<double, 4, Eigen::Dynamic, Eigen::ColMajor, 4, max_series_terms>;

  template <class Visit>
  void by_edges(const Place& x, std::size_t count, const Visit& visit) const {
    const double z = x(height, 0);
    double angle = 0;
    const auto edge = [&](Index i) {
      const double p = x(inset, i);
      const double squared_gap = square(p) + square(z);
      const std::array<double, 2> r{std::sqrt(square(x(start, i)) + squared_gap),
                                    std::sqrt(square(x(end, i)) + squared_gap)};
      // An edge adds [atan(p s / (gap^2 + |z| r))] to the solid angle.
      const double first = squared_gap + std::abs(z) * r[0];
      const double last = squared_gap + std::abs(z) * r[1];
      if (z != 0) {
        angle += std::atan2(p * (x(end, i) * first - x(start, i) * last),
                            first * last + square(p) * x(start, i) * x(end, i));
      }
      return SegmentIntegrals(closed_form_.length(to_size(i)), {x(start, i), x(end, i)}, r, squared_gap);
    };
    std::array<SegmentIntegrals, 3> edges{edge(0), edge(1), edge(2)};
    closed_form_.sum_over_edges(edges, {x(inset, 0), x(inset, 1), x(inset, 2)}, z, z < 0 ? -angle : angle,
                                count, visit);
  }

  /// The altitude cuts the triangle in two, and rays from an end of the longest edge to the altitude sweep
  /// each part. Seen from many widths away, the rays differ so little that four of them do.
  void add_fans(const Place& x, Sums& sums) const {
    const double z = x(height, 0);
    const double y = x(inset, 0);
    const double to_altitude = closed_form_.tangent(0).dot(x(end, 1) * closed_form_.tangent(1) +
                                                           x(inset, 1) * closed_form_.outward(1));
    for (const double direction : {1.0, -1.0}) {
      const double run = runs_[direction > 0 ? 0 : 1];
      const double along = direction > 0 ? -x(start, 0) : x(end, 0);
      if (run <= 0) continue;
      for (const Node& node : gauss_rule(4)) {
        const double length = std::sqrt(square(run) + square(node.x * triangle_.width));
        const double cosine = run / length;
        const double sine = node.x * triangle_.width / length;
        const std::array<double, 2> ends{
            -cosine * along - sine * y,
            cosine * direction * to_altitude + sine * (node.x * triangle_.width - y)};
        const double aside = cosine * y - sine * along;
        const double weight = node.weight * triangle_.width * cosine / length;
        SegmentIntegrals ray(length, ends, square(aside) + square(z));
        std::array<double, 2> moments{ray.moment_of_inverse_cube(), 0};
        for (Index j = 0; j < sums.cols(); ++j) {
          if (j > 0) ray.advance();
          const double radial = to_double(j - 1) * moments[to_size(j % 2)];
          const double slope = ray.moment_slope();
          moments[to_size(j % 2)] = ray.moment();
          sums.col(j) += weight * Eigen::Vector4d(moments[to_size(j % 2)],
                                                  direction * (cosine * slope - sine * aside * radial),
                                                  sine * slope + cosine * aside * radial, z * radial);
        }
      }
    }
  }

  /// From many lengths away, a Gauss rule of degree 7 is exact to rounding.
  void add_points(const Place& x, Sums& sums) const {
    for (const TriangleRule::Point& p : triangle_rules()[3].points) {
      const Eigen::Vector3d away(-x(start, 0) - p.u * closed_form_.length(0) - p.v * runs_[0],
                                 x(inset, 0) - p.v * triangle_.width, x(height, 0));
      const double r = away.norm();
      double power = p.weight * triangle_.area / r;
      for (Index j = 0; j < sums.cols(); ++j, power *= r) {
        sums(0, j) += power;
        sums.col(j).tail<3>() += to_double(j - 1) * power / square(r) * away;
      }
    }
  }

  Triangle3 triangle_;
  PowerIntegrals closed_form_;
  std::array<double, 2> runs_;  ///< The parts into which the altitude cuts the longest edge.
};

}  // namespace tessera::detail
