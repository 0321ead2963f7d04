// A flat triangle, and the integrals of powers of the distance over it in closed form.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>

#include "tessera/bem/segment.hpp"
#include "tessera/mesh/polygon.hpp"

namespace tessera::detail {

struct Triangle3 {
  std::array<Eigen::Vector3d, 3> corners;
  Eigen::Vector3d centre;
  Eigen::Vector3d normal;
  double area;
  double radius;  ///< From the centre to the farthest corner.
  double width;   ///< The least altitude.

  Triangle3(const Eigen::Vector3d& a, const Eigen::Vector3d& b, const Eigen::Vector3d& c)
      : corners{a, b, c},
        centre((a + b + c) / 3),
        normal(precise_area_vector(a, b, c)),
        area(normal.norm()),
        radius(std::max({(a - centre).norm(), (b - centre).norm(), (c - centre).norm()})),
        width(2 * area / longest_side(a, b, c)) {
    normal /= area;
  }

  /// The same triangle, with `origin` moved to zero.
  Triangle3 seen_from(const Eigen::Vector3d& origin) const {
    Triangle3 moved = *this;
    for (Eigen::Vector3d& corner : moved.corners) corner -= origin;
    moved.centre = (moved.corners[0] + moved.corners[1] + moved.corners[2]) / 3;
    return moved;
  }

  bool has_corner(const Eigen::Vector3d& x) const {
    return x == corners[0] || x == corners[1] || x == corners[2];
  }

  /// Whether `x` lies in the plane, to the precision of the coordinates. A far point tests the normal's
  /// precision.
  bool plane_holds(const Eigen::Vector3d& x) const {
    return height_is_rounding(x, 1 + (x - centre).norm() * radius / area);
  }

  /// Whether the height of `x` is within `factor` times the rounding of the coordinates.
  bool height_is_rounding(const Eigen::Vector3d& x, double factor) const {
    return std::abs(normal.dot(x - corners[0])) <=
           2 * epsilon<double> * factor * (x.norm() + centre.norm() + radius);
  }
};

/// No point of one is farther than this from any point of the other.
inline double span_of(const Triangle3& a, const Triangle3& b) {
  return (a.centre - b.centre).norm() + a.radius + b.radius;
}

/// The integrals P_q(x) of |x - y|^q over y in a triangle, and their gradients.
///
/// With z the height of x, p_i its distance from the line of edge i inside the plane, v_i that edge's outward
/// normal and E_qi the integral of |x - y|^q along it, the divergence theorem gives
///   (q + 2) P_q = q z^2 P_(q-2) + sum p_i E_qi,   grad P_q = q z P_(q-2) n - sum v_i E_qi,
/// which start from z P_(-3), the solid angle.
class PowerIntegrals {
 public:
  explicit PowerIntegrals(const Triangle3& triangle) : triangle_(triangle) {
    for (std::size_t i = 0; i < 3; ++i) {
      const Eigen::Vector3d side = triangle.corners[(i + 1) % 3] - triangle.corners[i];
      lengths_[i] = side.norm();
      tangents_[i] = side / lengths_[i];
      outward_[i] = tangents_[i].cross(triangle.normal);
    }
  }

  double length(std::size_t edge) const { return lengths_[edge]; }
  const Eigen::Vector3d& tangent(std::size_t edge) const { return tangents_[edge]; }
  const Eigen::Vector3d& outward(std::size_t edge) const { return outward_[edge]; }

  /// Calls `visit(j, P_q, grad P_q)` with q = j - 1, for j below `count`.
  template <class Visit>
  void for_each_power(const Eigen::Vector3d& x, std::size_t count, const Visit& visit) const {
    const std::array<Eigen::Vector3d, 3> to{triangle_.corners[0] - x, triangle_.corners[1] - x,
                                            triangle_.corners[2] - x};
    const std::array<double, 3> distance{to[0].norm(), to[1].norm(), to[2].norm()};
    const double z = -triangle_.normal.dot(to[0]);
    const std::array<double, 3> inset{outward_[0].dot(to[0]), outward_[1].dot(to[1]), outward_[2].dot(to[2])};
    const auto edge = [&](std::size_t i, std::size_t next) {
      const double start = tangents_[i].dot(to[i]);
      return SegmentIntegrals(lengths_[i], {start, start + lengths_[i]}, {distance[i], distance[next]},
                              square(inset[i]) + square(z));
    };
    std::array<SegmentIntegrals, 3> edges{edge(0, 1), edge(1, 2), edge(2, 0)};
    sum_over_edges(edges, inset, z, solid_angle(to, distance, 2 * triangle_.area * z), count, visit);
  }

  /// The same from the E_qi, the p_i, the height and the solid angle.
  template <class Visit>
  void sum_over_edges(std::array<SegmentIntegrals, 3>& edges, const std::array<double, 3>& inset, double z,
                      double angle, std::size_t count, const Visit& visit) const {
    // Even and odd powers form two chains, and this holds the latest value of both.
    std::array<double, 2> z_times_integral{angle, 0};
    for (std::size_t j = 0; j < count; ++j) {
      const double q = static_cast<double>(j) - 1;
      double integral = q * z * z_times_integral[j % 2];
      Eigen::Vector3d gradient = q * z_times_integral[j % 2] * triangle_.normal;
      for (std::size_t i = 0; i < 3; ++i) {
        if (j > 0) edges[i].advance();
        integral += inset[i] * edges[i].integral();
        gradient -= edges[i].integral() * outward_[i];
      }
      integral /= q + 2;
      z_times_integral[j % 2] = z * integral;
      visit(j, integral, gradient);
    }
  }

 private:
  const Triangle3& triangle_;
  std::array<double, 3> lengths_{};
  std::array<Eigen::Vector3d, 3> tangents_;
  std::array<Eigen::Vector3d, 3> outward_;
};

}  // namespace tessera::detail
