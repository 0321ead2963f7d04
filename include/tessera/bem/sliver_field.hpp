// Potentials of slivers, and integrals over two triangles of which one is far narrower than the pair is long.
//
// The formulas of near_field.hpp cancel for such a pair. Here the potential of the larger triangle is
// integrated over the smaller one, along it and across it.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "tessera/bem/adaptive.hpp"
#include "tessera/bem/green.hpp"
#include "tessera/bem/sliver.hpp"

namespace tessera::detail {

/// The potential of a unit density at `x`, or for a dipole its derivative along `direction`.
template <class Scalar>
Scalar potential_at(const Green<Scalar>& green, const SliverIntegrals& integrals,
                    const SliverIntegrals::Place& x, std::size_t terms, const Eigen::Vector3d& direction) {
  Scalar sum = 0;
  integrals.for_each_power(x, terms, [&](std::size_t j, double integral, const Eigen::Vector3d& gradient) {
    sum += green.coefficient(j) * (green.layer() == Layer::single ? integral : direction.dot(gradient));
  });
  return sum;
}

/// `near_potential`, for a source of any shape.
template <class Scalar>
Scalar sliver_potential(const Green<Scalar>& green, const Eigen::Vector3d& x, const Triangle3& source) {
  const SliverIntegrals integrals(source);
  return potential_at(green, integrals, integrals.place(x),
                      green.terms((x - source.centre).norm() + source.radius), -source.normal);
}

/// Whether the double layer of a pair has peaks too narrow for `near_integral` to find: one of the two is a
/// sliver, or a corner of one just misses an edge of the other. Parallel sheets have none.
inline bool has_narrow_peaks(const Triangle3& a, const Triangle3& b) {
  const double narrow = std::max(a.radius, b.radius) / 300;
  if (std::min(a.width, b.width) < narrow) return true;
  const auto grazes = [narrow](const Triangle3& own, const Triangle3& other) {
    for (const Eigen::Vector3d& x : own.corners) {
      for (std::size_t i = 0; i < 3 && !other.has_corner(x); ++i) {
        const Eigen::Vector3d side = other.corners[(i + 1) % 3] - other.corners[i];
        const Eigen::Vector3d offset = x - other.corners[i];
        const double along = std::clamp(side.dot(offset) / side.squaredNorm(), 0.0, 1.0);
        if ((offset - along * side).squaredNorm() < square(narrow)) return true;
      }
    }
    return false;
  };
  const auto is_shared = [&](const Eigen::Vector3d& x) { return b.has_corner(x); };
  const bool are_sheets =
      std::abs(a.normal.dot(b.normal)) > 0.99 && std::none_of(a.corners.begin(), a.corners.end(), is_shared);
  return !are_sheets && (grazes(a, b) || grazes(b, a));
}

/// A cut across a triangle, from its longest edge to one of the others.
struct CrossSection {
  double position;  ///< Along the longest edge, from 0 to 1.
  double height;    ///< As a share of the width.
  SliverIntegrals::Place base;
  SliverIntegrals::Place roof;

  CrossSection toward(const CrossSection& other, double t) const {
    return {(1 - t) * position + t * other.position, (1 - t) * height + t * other.height,
            (1 - t) * base + t * other.base, (1 - t) * roof + t * other.roof};
  }
};

/// Cuts `outer`, whose longest edge comes first, wherever the integrand may change abruptly: at its own
/// corners, and beside those of `inner`.
inline std::vector<CrossSection> cross_sections(const Triangle3& outer, const Triangle3& inner,
                                                const SliverIntegrals& integrals) {
  const Eigen::Vector3d axis = outer.corners[1] - outer.corners[0];
  const auto position = [&](const Eigen::Vector3d& x) {
    return std::clamp(axis.dot(x - outer.corners[0]) / axis.squaredNorm(), 0.0, 1.0);
  };
  const auto tip = [&](std::size_t k) {
    const SliverIntegrals::Place place = integrals.place(outer.corners[k]);
    return CrossSection{static_cast<double>(k), 0, place, place};
  };
  std::vector<CrossSection> cuts{tip(0), {}, tip(1)};
  cuts[1] = cuts[0].toward(cuts[2], position(outer.corners[2]));
  cuts[1].height = 1;
  cuts[1].roof = integrals.place(outer.corners[2]);
  for (const Eigen::Vector3d& corner : inner.corners) {
    const double at = position(corner);
    if (outer.has_corner(corner) || (outer.corners[0] + at * axis - corner).norm() > axis.norm() / 8)
      continue;
    const auto next =
        std::find_if(cuts.begin(), cuts.end(), [&](const CrossSection& cut) { return cut.position > at; });
    if (next == cuts.begin() || next == cuts.end()) continue;
    const CrossSection& previous = *(next - 1);
    cuts.insert(next,
                previous.toward(*next, (at - previous.position) / (next->position - previous.position)));
  }
  return cuts;
}

/// Adds cuts that crowd toward those which come close to the inner triangle. The double layer has narrow
/// peaks there, which adaptive quadrature would step over.
inline std::vector<CrossSection> graded(const std::vector<CrossSection>& cuts, double length,
                                        double tolerance) {
  std::vector<CrossSection> result = cuts;
  const auto crowd = [&](const CrossSection& cut, const CrossSection& neighbour) {
    const double share = std::abs(neighbour.position - cut.position);
    const double finest = std::max(10 * tolerance, SliverIntegrals::clearance(cut.base) / length);
    for (int level = 1; std::pow(0.01, level) * share > finest; ++level)
      result.push_back(cut.toward(neighbour, std::pow(0.01, level)));
  };
  for (std::size_t k = 1; k < cuts.size(); ++k) {
    crowd(cuts[k - 1], cuts[k]);
    crowd(cuts[k], cuts[k - 1]);
  }
  std::stable_sort(result.begin(), result.end(),
                   [](const CrossSection& a, const CrossSection& b) { return a.position < b.position; });
  return result;
}

/// `near_integral`, for two triangles of any shape and size.
template <class Scalar>
Scalar sliver_integral(const Green<Scalar>& green, const Triangle3& target, const Triangle3& source) {
  const bool over_target = target.area <= source.area;
  const Triangle3 outer = longest_edge_first(over_target ? target : source);
  const Triangle3& inner = over_target ? source : target;
  const Eigen::Vector3d direction = over_target ? -source.normal : source.normal;
  const SliverIntegrals integrals(inner);
  const double span = span_of(target, source);
  const std::size_t terms = green.terms(span);
  const int points = adaptive_points(green.tolerance());

  // Errors in the mean of the potential. A solid angle is known only to the rounding of a full turn.
  const double relative = std::max(green.tolerance(), 1e-12);
  const double absolute = green.layer() == Layer::single
                              ? relative * inner.area / span
                              : std::max(relative * inner.area / square(span), 1e-13);
  const auto mean_across = [&](const CrossSection& cut) -> Scalar {
    const auto at = [&](double u) {
      return potential_at(green, integrals, (1 - u) * cut.base + u * cut.roof, terms, direction);
    };
    // Away from the inner edges the integrand is smooth, and each Gauss point gains about ratio^2.
    const double ratio =
        cut.height * outer.width *
        (1 / std::max(SliverIntegrals::clearance(cut.base), 1e-100) + std::abs(green.i_k())) / 2;
    if (ratio < 0.2) {
      Scalar mean = 0;
      const double needed = std::log(relative / 100) / (2 * std::log(std::max(ratio, 1e-30)));
      for (const Node& node : gauss_rule(static_cast<int>(needed) + 1)) mean += node.weight * at(node.x);
      return mean;
    }
    return integrate_adaptively<Scalar>([&](double s) { return flat_ends_slope(s) * at(flat_ends(s)); },
                                        points, absolute / 16, relative / 16);
  };

  std::vector<CrossSection> cuts = cross_sections(outer, inner, integrals);
  if (green.layer() == Layer::dipole) cuts = graded(cuts, 2 * outer.area / outer.width, relative);
  Scalar sum = 0;
  for (std::size_t k = 1; k < cuts.size(); ++k) {
    const double share = cuts[k].position - cuts[k - 1].position;
    if (share <= 0) continue;
    const auto integrand = [&](double s) {
      const CrossSection cut = cuts[k - 1].toward(cuts[k], flat_ends(s));
      return flat_ends_slope(s) * cut.height * mean_across(cut);
    };
    // The margin is for estimates that come out small by chance.
    sum +=
        share * integrate_adaptively<Scalar>(integrand, points + 1, absolute / (32 * share), relative / 16);
  }
  return 2 * outer.area * sum;
}

}  // namespace tessera::detail
