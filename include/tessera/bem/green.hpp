// The kernel exp(i k r) / r as a power series, of which Laplace's has only the first term.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <complex>
#include <vector>

#include "tessera/core/types.hpp"

namespace tessera::detail {

/// The kernel itself, its derivative along the normal at the source, or minus that along both normals.
enum class Layer { single, dipole, hypersingular };

/// The integrals for two triangles. That of local function a on the target and b on the source is at a + 3 b.
/// The local functions are the three barycentric coordinates, or else the constant alone.
template <class Scalar>
using LocalMatrix = std::array<Scalar, 9>;

template <class Scalar>
LocalMatrix<Scalar> transposed(const LocalMatrix<Scalar>& x) {
  return {x[0], x[3], x[6], x[1], x[4], x[7], x[2], x[5], x[8]};
}

inline constexpr int max_series_terms = 100;

/// `Scalar` is double for Laplace and complex for Helmholtz.
template <class Scalar>
class Green {
 public:
  /// `i_k` is i times the wavenumber, and 0 for Laplace. `tolerance` is the relative error allowed to an
  /// integral, and `functions` is the number of local functions on both triangles: 1 or 3.
  Green(Layer layer, Scalar i_k, double tolerance, std::size_t functions)
      : layer_(layer), i_k_(i_k), wavenumber_(std::abs(i_k)), tolerance_(tolerance), functions_(functions) {
    for (int j = 1; j < max_series_terms && is_complex<Scalar>; ++j) {
      coefficients_.push_back(coefficients_.back() * i_k / static_cast<double>(j));
      reaches_.push_back(std::exp((std::log(tolerance / (4 * (j + 1))) + std::lgamma(j + 2)) / (j + 1)));
    }
  }

  Layer layer() const { return layer_; }
  Scalar i_k() const { return i_k_; }
  double wavenumber() const { return wavenumber_; }
  double tolerance() const { return tolerance_; }
  std::size_t functions() const { return functions_; }
  /// How many entries of a `LocalMatrix` are in use.
  std::size_t entries() const { return functions_ * functions_; }
  bool is_linear() const { return functions_ > 1; }

  /// Whether the tolerance is missed by formulas that magnify rounding by a `factor` far above that of
  /// ordinary triangles.
  bool rounding_shows(double factor) const {
    return factor > 1e3 && 16 * epsilon<double> * factor > tolerance_;
  }

  /// (i k)^j / j!, the coefficient of r^(j - 1).
  Scalar coefficient(std::size_t j) const { return coefficients_[j]; }

  /// The number of terms that distances up to `length` need.
  std::size_t terms(double length) const {
    if constexpr (!is_complex<Scalar>) return 1;
    const auto enough = std::lower_bound(reaches_.begin(), reaches_.end() - 1, wavenumber_ * length);
    return static_cast<std::size_t>(enough - reaches_.begin()) + 1;
  }

 private:
  Layer layer_;
  Scalar i_k_;
  double wavenumber_;  ///< Its absolute value.
  double tolerance_;
  std::size_t functions_;
  std::vector<Scalar> coefficients_{1};
  std::vector<double> reaches_{0};  ///< The largest |k| r for each number of terms.
};

}  // namespace tessera::detail
