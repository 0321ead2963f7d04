// The integrals of one pair that is too close for small Gauss rules, by the cheapest way that is safe.
#pragma once

#include <algorithm>
#include <cmath>

#include "tessera/bem/area_integral.hpp"
#include "tessera/bem/edge_integral.hpp"

namespace tessera::detail {

template <class Scalar>
class PairIntegrator {
 public:
  explicit PairIntegrator(const Green<Scalar>& green) : integrand_(green), chooser_(green) {}

  const Integrand<Scalar>& integrand() const { return integrand_; }
  const RuleChooser& chooser() const { return chooser_; }

  /// Whether single precision keeps the tolerance, for triangles whose radii add up to `spread`.
  bool allows_single(double spread) const {
    return integrand_.tolerance() >= 1.5e-7 && integrand_.wavenumber() * spread <= 2.5;
  }

  [[gnu::noinline]] LocalMatrix<Scalar> operator()(const Triangle3& target, const Triangle3& source) const {
    const TriangleRule* target_rule = nullptr;
    const TriangleRule* source_rule = nullptr;
    const double spread = target.radius + source.radius;
    double gap = 0;
    const bool share_corner = std::any_of(target.corners.begin(), target.corners.end(),
                                          [&](const auto& x) { return source.has_corner(x); });
    if (!share_corner) {
      const double from_target = source.distance(target.centre);
      const double from_source = target.distance(source.centre);
      gap = std::max({separation(target, source), from_target - target.radius, from_source - source.radius});
      target_rule = chooser_.best(target, from_target, gap);
      source_rule = chooser_.best(source, from_source, gap);
    }

    const bool in_single = allows_single(spread) && spread <= 3 * gap;
    const bool edges_serve =
        !integrand_.rounding_shows(EdgeIntegral<Scalar>::cancellation(integrand_, target, source));
    const double by_target = area_cost(target_rule, target, source);
    const double by_source = area_cost(source_rule, source, target);
    const double by_edges = edges_serve ? 60 : 1500;
    if (target_rule != nullptr && source_rule != nullptr &&
        (only_gauss_serves(span_of(target, source)) ||
         size_of(target_rule) * size_of(source_rule) * point_cost(in_single) <
             std::min({by_target, by_source, by_edges}))) {
      return integrand_.gauss_sum(Patch(target), *target_rule, Patch(source), *source_rule, spread,
                                  in_single);
    }
    if (std::min(by_target, by_source) < by_edges) {
      return area_integral(integrand_, target, source, by_target <= by_source,
                           by_target <= by_source ? target_rule : source_rule);
    }
    if (edges_serve && (share_corner || gap > 1e-12 * spread || !EdgeIntegral<Scalar>::cuts(target, source)))
      return EdgeIntegral<Scalar>(integrand_, target, source).result();
    return area_integral(integrand_, target, source, target.width <= source.width, nullptr);
  }

  /// For linear functions, each of the three rows holds a third of the potential.
  [[gnu::noinline]] LocalMatrix<Scalar> operator()(const Eigen::Vector3d& x, const Triangle3& source) const {
    const double distance = (x - source.centre).norm();
    const double gap = source.distance(x);
    const TriangleRule* rule = chooser_.best(source, distance, gap);
    if (rule == nullptr || (source.radius > gap && !only_gauss_serves(distance + source.radius)))
      return point_integral(integrand_, x, source);
    return integrand_.gauss_sum(Patch(x), one_point_rule(), Patch(source), *rule, source.radius, false);
  }

 private:
  // Costs are in evaluations of a triangle's closed form.

  static double size_of(const TriangleRule* rule) { return static_cast<double>(rule->size()); }
  static double point_cost(bool in_single) { return in_single ? 0.008 : 0.03; }

  double area_cost(const TriangleRule* rule, const Triangle3& outer, const Triangle3& inner) const {
    if (rule == nullptr) return 1e9;
    return 6 + size_of(rule) * (closed_form_cancels(integrand_, inner, span_of(outer, inner)) ? 40 : 1);
  }

  /// The closed forms know only the kernel itself and its dipole, as a series that cancels over many waves.
  bool only_gauss_serves(double span) const {
    return integrand_.layer() == Layer::hypersingular || integrand_.wavenumber() * span > 8;
  }

  Integrand<Scalar> integrand_;
  RuleChooser chooser_;
};

}  // namespace tessera::detail
