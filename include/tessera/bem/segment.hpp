// The integrals of powers of the distance along a straight line, in closed form.
#pragma once

#include <array>
#include <cmath>
#include <utility>

#include "tessera/core/types.hpp"

namespace tessera::detail {

/// With r the distance from a fixed point, E_q is the integral of r^q along the segment. The power starts at
/// q = -1 and rises by `advance`. No formula cancels, whether the point is beside the segment or far from it.
class SegmentIntegrals {
 public:
  /// `ends` are measured along the line from the foot of the point, which is sqrt(squared_gap) off the line.
  /// `distances` are those of the ends from the point.
  EIGEN_ALWAYS_INLINE SegmentIntegrals(double length, const std::array<double, 2>& ends,
                                       const std::array<double, 2>& distances, double squared_gap)
      : length_(length), ends_(ends), distances_(distances), squared_gap_(squared_gap) {
    const double product = distances[0] * distances[1];
    const double dot = ends[0] * ends[1] + squared_gap;
    closeness_ = dot >= 0 ? product + dot : square(length) * squared_gap / (product - dot);
    // On the segment the integral is infinite, but only ever multiplied by zero.
    if (closeness_ > 1e-200)
      latest_ = std::log1p(length * (distances[0] + distances[1] + length) / closeness_);
  }

  SegmentIntegrals(double length, const std::array<double, 2>& ends, double squared_gap)
      : SegmentIntegrals(length, ends,
                         {std::sqrt(square(ends[0]) + squared_gap), std::sqrt(square(ends[1]) + squared_gap)},
                         squared_gap) {}

  /// E_q.
  double integral() const { return latest_; }

  /// (q + 1) E_q = [s r^q] + q gap^2 E_(q-2), with s measured like the ends.
  void advance() {
    if (++q_ == 0) {
      first_rise_ = rise();
      earlier_ = std::exchange(latest_, length_);
      return;
    }
    rise_ = distances_[1] * rise_ + powers_[0] * first_rise_;
    powers_ = {powers_[0] * distances_[0], powers_[1] * distances_[1]};
    const double next = (length_ * powers_[1] + ends_[0] * rise_ + q_ * squared_gap_ * earlier_) / (q_ + 1);
    earlier_ = std::exchange(latest_, next);
  }

  // With t the distance from the start, M_q is the integral of t r^q.

  /// M_(-3), for a point off the segment.
  double moment_of_inverse_cube() const { return square(length_) / (distances_[1] * closeness_); }

  /// M_q = [r^(q+2)] / (q + 2) - s E_q, with s at the start.
  double moment() const {
    const double rise_two_up =
        q_ < 0 ? rise() : square(distances_[1]) * rise_ + powers_[0] * length_ * (ends_[0] + ends_[1]);
    return rise_two_up / (q_ + 2) - ends_[0] * latest_;
  }

  /// The derivative of M_q as the point moves along the line.
  double moment_slope() const { return latest_ - length_ * (q_ < 0 ? 1 / distances_[1] : powers_[1]); }

 private:
  /// [r], from the difference of the squares.
  double rise() const { return length_ * (ends_[0] + ends_[1]) / (distances_[0] + distances_[1]); }

  double length_;
  std::array<double, 2> ends_;
  std::array<double, 2> distances_;
  double squared_gap_;
  double closeness_;  ///< ((r_0 + r_1)^2 - length^2) / 2.
  double q_ = -1;
  double latest_ = 0;
  double earlier_ = 0;
  double first_rise_ = 0;
  double rise_ = 0;                     ///< [r^q], from q = 0 on.
  std::array<double, 2> powers_{1, 1};  ///< r^q at the ends, from q = 0 on.
};

}  // namespace tessera::detail
