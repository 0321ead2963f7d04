// A seeded generator of kernels that are not smooth: kinks, jumps, one-sided and clipped factors, periodic
// coordinates and anisotropy, in one to three dimensions.
#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <random>
#include <string>

namespace bench {

/// A smooth function of the distance, with one or two rough features. Everything follows from the seed.
class RoughKernel {
 public:
  using Index = Eigen::Index;

  RoughKernel(std::uint64_t seed, Index size) : engine_(seed) {
    dimension_ = 1 + below(3);
    place_points(size);
    profile_ = below(4);
    length_ = between(0.05, 2);
    add_feature();
    if (below(3) == 0) add_feature();
  }

  const std::string& name() const { return name_; }
  Eigen::MatrixXd points() const { return points_.leftCols(dimension_); }
  bool is_symmetric() const { return side_ == 0 && clip_ == 0; }

  double operator()(Index i, Index j) const {
    Eigen::Vector3d step = points_.row(i) - points_.row(j);
    for (Index d = 0; d < periodic_; ++d) step[d] -= std::round(step[d]);
    const Eigen::Vector3d stretched = step.cwiseProduct(stretch_);
    const double r = norm_ == 1   ? stretched.lpNorm<1>()
                     : norm_ == 2 ? stretched.norm()
                                  : stretched.lpNorm<Eigen::Infinity>();
    if (r > reach_) return 0;
    double value = smooth(r / length_) * raised(1 - r / reach_, taper_);
    if (side_ != 0) value *= 1 - side_ + side_ * raised(direction_.dot(step) - offset_, side_power_);
    if (ring_ != 0) value *= 1 + ring_ * raised(r - ring_radius_, ring_power_);
    if (clip_ != 0 && i != j) {
      const double unit = 1 / std::max(step.norm(), 1e-9);
      value *=
          raised(-unit * normals_.row(i).dot(step), clip_) * raised(unit * normals_.row(j).dot(step), clip_);
    }
    return value;
  }

 private:
  using Points = Eigen::Matrix<double, Eigen::Dynamic, 3, Eigen::RowMajor>;

  double uniform() { return static_cast<double>(engine_() >> 11U) / 9007199254740992.0; }
  int below(int bound) { return static_cast<int>(uniform() * bound); }
  /// Uniform in the logarithm.
  double between(double low, double high) { return low * std::pow(high / low, uniform()); }

  /// A jump for the power 0, a kink for 1, and a jump in the curvature for 2.
  static double raised(double x, int power) { return x < 0 ? 0 : power == 0 ? 1 : power == 1 ? x : x * x; }

  double smooth(double r) const {
    return profile_ == 0   ? std::exp(-r)
           : profile_ == 1 ? std::exp(-r * r)
           : profile_ == 2 ? 1 / (0.05 + r)
                           : 1 / (1 + r * r);
  }

  /// In the unit cube, or on a circle or a torus within it. Normals turn smoothly from point to point.
  void place_points(Index size) {
    const bool curved = dimension_ > 1 && below(3) == 0;
    const double turn = 6.283185307179586;
    name_ = std::to_string(dimension_) + (curved ? "d curved" : "d");
    points_ = normals_ = Points::Zero(size, 3);
    for (Index i = 0; i < size; ++i) {
      for (Index d = 0; d < dimension_; ++d) points_(i, d) = uniform();
      const double u = turn * points_(i, 0);
      const double v = dimension_ == 3 ? turn * points_(i, 1) : 0;
      normals_.row(i) << std::cos(u) * std::cos(v), std::sin(u) * std::cos(v), std::sin(v);
      if (!curved) continue;
      const Eigen::RowVector3d on_axis(0.5 + 0.35 * std::cos(u), 0.5 + 0.35 * std::sin(u),
                                       dimension_ == 3 ? 0.5 : 0);
      points_.row(i) = on_axis + 0.15 * normals_.row(i);
      if (dimension_ == 2) normals_.row(i) << std::cos(2 * u), std::sin(2 * u), 0;
    }
  }

  void add_feature() {
    const double diameter = std::sqrt(static_cast<double>(dimension_));
    switch (below(dimension_ > 1 ? 7 : 5)) {
      case 0:
        name_ += ", cut off";
        reach_ = between(0.02, 0.9 * diameter);
        taper_ = below(3);
        break;
      case 1:
        name_ += ", one-sided";
        side_ = below(2) == 0 ? 1 : between(1e-3, 1);
        side_power_ = below(3);
        offset_ = below(2) == 0 ? 0 : 1.6 * uniform() - 0.8;
        for (Index d = 1, oblique = below(2); d < dimension_ && oblique == 1; ++d)
          direction_[d] = 2 * uniform() - 1;
        break;
      case 2:
        name_ += ", ring";
        ring_ = between(1e-3, 1);
        ring_radius_ = (0.02 + 0.88 * uniform()) * diameter;
        ring_power_ = below(3);
        break;
      case 3:
        name_ += ", periodic";
        periodic_ = 1 + below(static_cast<int>(dimension_));
        length_ = between(0.01, 0.5);
        break;
      case 4:
        name_ += ", clipped";
        clip_ = 1 + below(2);
        break;
      case 5:
        name_ += ", polyhedral norm";
        norm_ = below(2) == 0 ? 1 : 3;
        break;
      default:
        name_ += ", anisotropic";
        const int axis = below(static_cast<int>(dimension_));
        stretch_[axis] = between(10, 1000);
        if (below(2) == 0) stretch_ /= stretch_[axis];
    }
  }

  std::mt19937_64 engine_;
  std::string name_;
  Index dimension_ = 0;
  Points points_;
  Points normals_;
  int profile_ = 0;
  double length_ = 1;
  Index periodic_ = 0;  ///< This many leading coordinates have the period 1.
  Eigen::Vector3d stretch_ = Eigen::Vector3d::Ones();
  int norm_ = 2;  ///< 3 stands for the maximum.
  double reach_ = 1e9;
  int taper_ = 0;
  double side_ = 0;  ///< The weight of a factor that is 0 on one side of a plane.
  Eigen::Vector3d direction_ = Eigen::Vector3d::UnitX();
  double offset_ = 0;
  int side_power_ = 0;
  double ring_ = 0;  ///< The weight of a term that starts at some distance.
  double ring_radius_ = 0;
  int ring_power_ = 0;
  int clip_ = 0;  ///< The power of two clipped cosines, as in a view factor.
};

}  // namespace bench
