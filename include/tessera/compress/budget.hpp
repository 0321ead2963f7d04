// The error that one block may have, and how it is divided.
#pragma once

#include <algorithm>
#include <cmath>

#include "tessera/core/errors.hpp"
#include "tessera/core/types.hpp"

namespace tessera::detail {

/// sqrt(whole^2 - part^2), or 0, at any scale.
inline double rest_of(double whole, double part) {
  return part < whole ? whole * std::sqrt(1 - square(part / whole)) : 0.0;
}

/// The error that rounding leaves in a sum of terms whose norms add up to `size`.
template <class Scalar>
double rounding_error(double size) {
  return 0.5 * epsilon<Scalar> * size;
}

/// Nothing below this multiple of the rounding error is worth resolving.
inline constexpr double floor_factor = 6;

inline void require_no_overflow(double norm) {
  if (!is_finite(norm)) throw NumericalError("the result overflows its scalar type; scale the input down");
}

/// What one block is asked for: the user's `Accuracy`, turned into numbers for that block. Its fields are set
/// by name.
struct Budget {
  Budget() {}  // NOLINT(modernize-use-equals-default): not an aggregate, so no call lists numbers in a row.

  double relative = 0;  ///< Allowed error, as a share of the block's own norm.
  double relative_cap = std::numeric_limits<double>::max();  ///< The most that `relative` may amount to.
  double absolute = 0;                                       ///< Error that is allowed whatever that norm is.
  double floor = 0;  ///< The least tolerance: `floor_factor` times the rounding error.
  Index max_rank = unlimited;

  /// A bound on the error that skipping has made before compression. It is subtracted plainly, not in
  /// squares, and only up to `most_spent` of the tolerance.
  double spent = 0;
  /// Rounding noise that single precision has left before compression. It is subtracted in squares.
  double blur = 0;
  double noise = 0;  ///< The error of applying terms in single precision. No basis can be checked below it.

  /// How many times its reading a residual is charged. Eight probes read one ten times too low at most once
  /// in ten million.
  double probe_margin = 10;

  bool may_round = false;  ///< Whether the block may be stored in fewer bits than its scalar has.
  double spare = 0;        ///< Room for that which truncation may not use.
  double coarsest = 1;     ///< The rounding, as a share of the norm, that definiteness is sure to survive.

  Index expected_rank = 0;  ///< A guess, which affects speed alone.
  std::uint64_t seed = 0;   ///< Of the block's random numbers.

  /// The shares of the tolerance that may be `spent`, or `blur`. A block that carries more is to be made
  /// again.
  static constexpr double most_spent = 0.3;
  static constexpr double most_blur = 0.65;

  bool can_bear(double tolerance) const {
    return spent <= most_spent * tolerance && blur <= most_blur * tolerance;
  }

  bool is_fixed_rank() const { return relative == 0 && absolute == 0 && max_rank != unlimited; }

  /// Whether the tolerance cannot be told without the norm of the block.
  bool needs_norm() const { return relative > 0 && relative_cap > absolute; }

  /// What approximation may add to the rounding error of a block of norm `norm`.
  /// With t = max(min(relative norm, relative_cap), absolute) and w = sqrt(t^2 - (floor / 2)^2),
  /// that is max(sqrt((w - spent)^2 - blur^2), floor), with those two up to their shares of w. All norms are
  /// Frobenius norms.
  double tolerance(double norm) const {
    const double whole = rest_of(std::max(std::min(relative * norm, relative_cap), absolute), floor / 2);
    return std::max(rest_of(whole - std::min(spent, most_spent * whole), std::min(blur, most_blur * whole)),
                    floor);
  }

  /// What rounding to fewer bits may add, in squares, to a block of norm `norm` that is off by `error`. It
  /// gets a part of what truncation has left, since `error` is an estimate. A tenth of `error` harms nothing.
  double room(double norm, double error) const {
    const double whole = tolerance(norm);
    const double left = std::max(whole > floor ? 0.5 * rest_of(whole, error) : 0, spare);
    return may_round ? std::min(left, std::max(coarsest * norm, 0.1 * error)) : 0;
  }

  /// Allows the error max(relative norm, min(relative |block|, cap)), or `absolute` if that is larger.
  void refer_to(double norm, double cap) {
    absolute = std::max(absolute, relative * norm);
    relative_cap = cap;
  }

  /// The budget for `factor` times the block.
  Budget scaled(double factor) const {
    Budget result = *this;
    if (relative_cap < std::numeric_limits<double>::max()) result.relative_cap *= factor;
    for (double* error :
         {&result.absolute, &result.floor, &result.spent, &result.blur, &result.spare, &result.noise})
      *error *= factor;
    return result;
  }
};

/// The rank that a smooth kernel on a surface typically needs for a relative error of `eps`.
inline Index typical_rank(double eps) {
  const double digits = -std::log10(std::clamp(eps, 1e-16, 0.1));
  return static_cast<Index>(1 + digits + 0.2 * digits * digits);
}

/// The rank from which factors take as much storage as the dense block.
inline double break_even_rank(Index rows, Index cols) {
  return to_double(rows) * to_double(cols) / to_double(std::max<Index>(rows + cols, 1));
}

}  // namespace tessera::detail
