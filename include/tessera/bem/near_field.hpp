// Integrals over two triangles that coincide, touch or nearly touch.
//
// A power r^q of the distance is homogeneous, so the divergence theorem turns its integral over T x T' into
// integrals along edges of the other triangle's closed form. Take a corner o of T, at height g above T'. Let
// h be the distance of an edge from o inside the edge's own plane, v its outward normal there, and n' the
// normal of T'. With S_q the integral of r^q, and D_q that of its derivative along n' at the point of T:
//   (q + 3) D_q = sum over T of h n'.grad P'_q  -  sum over T' of (h n' + g v).grad P_q  +  g q (q + 1)
//   S_(q-2) (q + 4) S_q = sum over T of h P'_q  +  sum over T' of h P_q  +  g D_q.
// Only one dimension is left to adaptive quadrature, so narrow gaps cost little more than other pairs.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>

#include "tessera/bem/adaptive.hpp"
#include "tessera/bem/green.hpp"
#include "tessera/bem/triangle.hpp"

namespace tessera::detail {

/// The potential of a unit density on `source` at `x`.
template <class Scalar>
Scalar near_potential(const Green<Scalar>& green, const Eigen::Vector3d& x, const Triangle3& source) {
  Scalar sum = 0;
  PowerIntegrals(source).for_each_power(
      x, green.terms((x - source.centre).norm() + source.radius),
      [&](std::size_t j, double integral, const Eigen::Vector3d& gradient) {
        sum +=
            green.coefficient(j) * (green.layer() == Layer::single ? integral : -source.normal.dot(gradient));
      });
  return sum;
}

/// The integral of the kernel over x in `target` and y in `source`.
template <class Scalar>
Scalar near_integral(const Green<Scalar>& green, const Triangle3& target, const Triangle3& source) {
  const auto distance = [&](const Eigen::Vector3d& x) {
    return source.has_corner(x) ? -1 : (x - source.centre).norm();
  };
  const auto apex = static_cast<std::size_t>(
      std::min_element(target.corners.begin(), target.corners.end(),
                       [&](const auto& a, const auto& b) { return distance(a) < distance(b); }) -
      target.corners.begin());
  const Eigen::Vector3d& origin = target.corners[apex];
  const double height = source.has_corner(origin) ? 0 : source.normal.dot(origin - source.corners[0]);
  const double span = span_of(target, source);
  const std::size_t terms = green.terms(span);
  const bool single = green.layer() == Layer::single;
  const double tolerance = green.tolerance() * target.area * source.area / (single ? span : square(span));
  const int points = adaptive_points(green.tolerance());

  const auto along = [&](const Triangle3& own, std::size_t edge, const Triangle3& other,
                         const PowerIntegrals& integrals, double h, const Eigen::Vector3d& direction) {
    const Eigen::Vector3d& start = own.corners[edge];
    const Eigen::Vector3d& end = own.corners[(edge + 1) % 3];
    const bool touches = other.has_corner(start) || other.has_corner(end);
    const auto integrand = [&](double s) {
      // An end that touches the other triangle has a logarithm.
      const double t = touches ? flat_ends(s) : s;
      std::array<double, 2> plain{};
      Scalar sum = 0;
      integrals.for_each_power(start + t * (end - start), terms,
                               [&](std::size_t j, double integral, const Eigen::Vector3d& gradient) {
                                 const double q = static_cast<double>(j) - 1;
                                 const double derivative =
                                     (direction.dot(gradient) + height * q * (q + 1) * plain[j % 2]) /
                                     (q + 3);
                                 plain[j % 2] = (h * integral + height * derivative) / (q + 4);
                                 sum += green.coefficient(j) * (single ? plain[j % 2] : -derivative);
                               });
      return touches ? flat_ends_slope(s) * sum : sum;
    };
    const double length = (end - start).norm();
    return length * integrate_adaptively<Scalar>(integrand, points, tolerance / length);
  };

  const PowerIntegrals of_target(target);
  const PowerIntegrals of_source(source);
  const std::size_t opposite = (apex + 1) % 3;
  const double altitude = of_target.outward(opposite).dot(target.corners[opposite] - origin);
  Scalar sum = along(target, opposite, source, of_source, altitude, altitude * source.normal);
  for (std::size_t edge = 0; edge < 3; ++edge) {
    if (source.corners[edge] == origin || source.corners[(edge + 1) % 3] == origin) continue;
    const double h = of_source.outward(edge).dot(source.corners[edge] - origin);
    sum += along(source, edge, target, of_target, h, -(h * source.normal + height * of_source.outward(edge)));
  }
  return sum;
}

}  // namespace tessera::detail
