// The kernel exp(i k r) / r as a power series, of which Laplace's has only the first term.
#pragma once

#include <algorithm>
#include <cmath>
#include <complex>
#include <vector>

#include "tessera/core/types.hpp"

namespace tessera::detail {

/// The kernel itself, or its derivative along the normal at the source.
enum class Layer { single, dipole };

inline constexpr int max_series_terms = 100;

/// `Scalar` is double for Laplace and complex for Helmholtz.
template <class Scalar>
class Green {
 public:
  /// `i_k` is i times the wavenumber, and 0 for Laplace. Series are cut off at the relative error
  /// `tolerance`.
  Green(Layer layer, Scalar i_k, double tolerance)
      : layer_(layer), i_k_(i_k), tolerance_(tolerance), coefficients_{1}, reaches_{0} {
    for (int j = 1; j < max_series_terms && is_complex<Scalar>; ++j) {
      coefficients_.push_back(coefficients_.back() * i_k / static_cast<double>(j));
      reaches_.push_back(std::exp((std::log(tolerance / (4 * (j + 1))) + std::lgamma(j + 2)) / (j + 1)));
    }
  }

  Layer layer() const { return layer_; }
  Scalar i_k() const { return i_k_; }
  double tolerance() const { return tolerance_; }

  /// (i k)^j / j!, the coefficient of r^(j - 1).
  Scalar coefficient(std::size_t j) const { return coefficients_[j]; }

  /// The number of terms that distances up to `length` need.
  std::size_t terms(double length) const {
    if constexpr (!is_complex<Scalar>) return 1;
    const auto enough = std::lower_bound(reaches_.begin(), reaches_.end() - 1, std::abs(i_k_) * length);
    return static_cast<std::size_t>(enough - reaches_.begin()) + 1;
  }

 private:
  Layer layer_;
  Scalar i_k_;
  double tolerance_;
  std::vector<Scalar> coefficients_;
  std::vector<double> reaches_;  ///< The largest |k| r for each number of terms.
};

}  // namespace tessera::detail
