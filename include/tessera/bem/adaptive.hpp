// Adaptive quadrature in one dimension.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "tessera/bem/gauss.hpp"

namespace tessera::detail {

/// A map of [0, 1] onto itself with a flat start and finish, which tame a logarithm there.
constexpr double flat_ends(double s) { return s * s * s * (10 + s * (6 * s - 15)); }
constexpr double flat_ends_slope(double s) { return 30 * square(s * (1 - s)); }

/// The Gauss points on each interval that suit a relative error.
inline int adaptive_points(double tolerance) {
  return std::clamp(static_cast<int>(1.5 - 0.55 * std::log10(tolerance)), 3, 10);
}

/// The integral of `f` over [0, 1]. It halves the worst interval until the estimates add up to either
/// tolerance, or until so many are in play that only rounding can be the cause.
template <class Scalar, class Function>
Scalar integrate_adaptively(const Function& f, int points, double absolute,
                            double relative = 8 * epsilon<double>) {
  struct Piece {
    double begin;
    double width;
    Scalar value;
    double error;
  };
  const std::vector<Node>& rule = gauss_rule(points);
  const auto piece = [&](double begin, double width) {
    Scalar sum = 0;
    for (const Node& node : rule) sum += node.weight * f(begin + width * node.x);
    return Piece{begin, width, width * sum, 0};
  };
  std::vector<Piece> pieces{piece(0, 1)};
  for (;;) {
    Piece& worst = *std::max_element(pieces.begin(), pieces.end(),
                                     [](const Piece& a, const Piece& b) { return a.error < b.error; });
    Piece left = piece(worst.begin, worst.width / 2);
    Piece right = piece(worst.begin + worst.width / 2, worst.width / 2);
    left.error = right.error = std::abs(left.value + right.value - worst.value) / 2;
    worst = left;
    pieces.push_back(right);
    Scalar sum = 0;
    double error = 0;
    for (const Piece& each : pieces) {
      sum += each.value;
      error += each.error;
    }
    if (error <= std::max(absolute, relative * std::abs(sum)) || pieces.size() >= 120) return sum;
  }
}

}  // namespace tessera::detail
