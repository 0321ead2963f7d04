// What an operation knows about its own error.
#pragma once

#include <algorithm>
#include <string_view>

#include "tessera/core/accuracy.hpp"

namespace tessera {

/// The estimated Frobenius error of one operation, against its exact result on the operands as stored.
struct Report {
  double error = 0;           ///< Relative to the norm of the result.
  double absolute_error = 0;  ///< The same, not divided by the norm.
  double rounding_floor = 0;  ///< The relative error below which rounding made further work pointless.
  bool met = true;            ///< Whether the estimate for the whole matrix is within the request.
  std::string_view advice =
      {};  ///< What to do if `met` is false since `error` cannot be trusted. Else empty.
};

namespace detail {

/// The one text that `Report::advice` may hold.
inline constexpr std::string_view advice_on_roughness =
    "the kernel is not smooth, and too large to check unasked; set Options::read_every_entry";

/// The error that `accuracy` allows in a whole result of norm `norm`. It is 0 for a fixed rank.
inline double allowed_error(const Accuracy& accuracy, double norm) {
  return std::max(accuracy.relative_tolerance() * norm, accuracy.absolute_tolerance());
}

/// A result that cancelled to less than its error has relative error 1.
inline double relative_error(double error, double norm) {
  return error > 0 ? error / std::max(norm, error) : 0;
}

/// The report on a result of norm `norm`.
inline Report make_report(const Accuracy& accuracy, double norm, double error, double floor) {
  const double allowed = allowed_error(accuracy, norm);
  return {relative_error(error, norm), error, relative_error(floor, norm),
          accuracy.mode() == Accuracy::Mode::rank || error <= allowed};
}

}  // namespace detail
}  // namespace tessera
