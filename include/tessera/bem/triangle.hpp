// A flat triangle, and the integrals of powers of the distance over it in closed form.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>

#include "tessera/mesh/polygon.hpp"

namespace tessera::detail {

struct Triangle3 {
  std::array<Eigen::Vector3d, 3> corners;
  Eigen::Vector3d centre;
  Eigen::Vector3d normal;
  double area;
  double radius;  ///< From the centre to the farthest corner.

  Triangle3(const Eigen::Vector3d& a, const Eigen::Vector3d& b, const Eigen::Vector3d& c)
      : corners{a, b, c},
        centre((a + b + c) / 3),
        normal(area_vector(a, b, c).normalized()),
        area(area_vector(a, b, c).norm()),
        radius(std::max({(a - centre).norm(), (b - centre).norm(), (c - centre).norm()})) {}

  bool has_corner(const Eigen::Vector3d& x) const {
    return x == corners[0] || x == corners[1] || x == corners[2];
  }

  /// Whether `x` lies in the plane, to the precision of the coordinates. A far point tests the normal's
  /// precision.
  bool plane_holds(const Eigen::Vector3d& x) const {
    const double lever = 1 + (x - centre).norm() * radius / area;
    return std::abs(normal.dot(x - corners[0])) <=
           2 * epsilon<double> * lever * (x.norm() + centre.norm() + radius);
  }
};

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

  const Eigen::Vector3d& outward(std::size_t edge) const { return outward_[edge]; }

  /// Calls `visit(j, P_q, grad P_q)` with q = j - 1, for j below `count`.
  template <class Visit>
  void for_each_power(const Eigen::Vector3d& x, std::size_t count, const Visit& visit) const {
    const std::array<Eigen::Vector3d, 3> to{triangle_.corners[0] - x, triangle_.corners[1] - x,
                                            triangle_.corners[2] - x};
    const std::array<double, 3> distance{to[0].norm(), to[1].norm(), to[2].norm()};
    const double z = -triangle_.normal.dot(to[0]);
    // Even and odd powers form two chains, and each of these holds the latest value of both.
    std::array<double, 2> z_times_integral{solid_angle(to, distance, 2 * triangle_.area * z), 0};
    std::array<std::array<double, 3>, 2> along_edge{};
    std::array<double, 3> inset{};
    for (std::size_t i = 0; i < 3; ++i) {
      const std::size_t next = (i + 1) % 3;
      inset[i] = outward_[i].dot(to[i]);
      along_edge[0][i] = inverse_distance_along(lengths_[i], distance[i], distance[next], to[i].dot(to[next]),
                                                square(inset[i]) + square(z));
    }
    std::array<double, 3> powers{1, 1, 1};
    for (std::size_t j = 0; j < count; ++j) {
      const double q = static_cast<double>(j) - 1;
      std::array<double, 3>& edge = along_edge[j % 2];
      double integral = q * z * z_times_integral[j % 2];
      Eigen::Vector3d gradient = q * z_times_integral[j % 2] * triangle_.normal;
      for (std::size_t i = 0; i < 3; ++i) {
        if (j > 0) {
          const double start = tangents_[i].dot(to[i]);
          edge[i] = ((start + lengths_[i]) * powers[(i + 1) % 3] - start * powers[i] +
                     q * (square(inset[i]) + square(z)) * edge[i]) /
                    (q + 1);
        }
        integral += inset[i] * edge[i];
        gradient -= edge[i] * outward_[i];
      }
      for (std::size_t i = 0; i < 3 && j > 0; ++i) powers[i] *= distance[i];
      integral /= q + 2;
      z_times_integral[j % 2] = z * integral;
      visit(j, integral, gradient);
    }
  }

 private:
  /// log((a + b + length) / (a + b - length)), without the cancellation beside the edge. On the edge it is
  /// infinite, but only ever multiplied by zero.
  static double inverse_distance_along(double length, double a, double b, double dot, double squared_gap) {
    const double half_difference = dot >= 0 ? a * b + dot : square(length) * squared_gap / (a * b - dot);
    return half_difference > 1e-200 ? std::log1p(length * (a + b + length) / half_difference) : 0;
  }

  const Triangle3& triangle_;
  std::array<double, 3> lengths_{};
  std::array<Eigen::Vector3d, 3> tangents_;
  std::array<Eigen::Vector3d, 3> outward_;
};

}  // namespace tessera::detail
