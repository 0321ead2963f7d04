// The paper's matrices: piecewise constant Galerkin on the unit sphere, with 6 * 4^L curved quadrilaterals.
#pragma once

#include <array>
#include <cmath>
#include <tessera/bem/gauss.hpp>
#include <utility>
#include <vector>

#include "workload.hpp"

namespace bench {

/// The elements are the cells of a cube, projected from its centre.
class CurvedSphere {
 public:
  explicit CurvedSphere(int level) : lower_(Index{6} << (2 * level), 3), upper_(lower_.rows(), 3) {
    const Index side = Index{1} << level;
    const double h = 2.0 / static_cast<double>(side);
    const auto edge = [&](Index cell) { return -1 + h * static_cast<double>(cell); };
    for (Index i = 0; i < lower_.rows(); ++i) {
      const auto corner = [&](Index du, Index dv) {
        return cube_point(i / (side * side), edge(i / side % side + du), edge(i % side + dv));
      };
      const Cell cell{corner(0, 0), corner(1, 0) - corner(0, 0), corner(0, 1) - corner(0, 0), h * h};
      Eigen::Matrix<double, 3, 9> outline;
      for (int k = 0; k < 9; ++k) outline.col(k) = cell.at(0.5 * std::floor(k / 3.0), 0.5 * (k % 3)).x;
      lower_.row(i) = outline.rowwise().minCoeff();
      upper_.row(i) = outline.rowwise().maxCoeff();
      cells_.push_back(cell);
      far_rules_.push_back({cell.rule<2>(), cell.at(0.5, 0.5).x, 2.5 * std::sqrt(cell.at(0.5, 0.5).weight)});
    }
  }

  Index size() const { return lower_.rows(); }
  tessera::ClusterTree<> tree() const { return {lower_, upper_}; }

  /// The integral of kernel(x, |x - y|) over x in element i and y in element j.
  template <class Kernel>
  double entry(Index i, Index j, const Kernel& kernel) const {
    const FarRule& first = far_rules_[static_cast<std::size_t>(i)];
    const FarRule& second = far_rules_[static_cast<std::size_t>(j)];
    if ((first.centre - second.centre).norm() > std::max(first.reach, second.reach)) {
      return regular(first.points, second.points, kernel);
    }
    // One rule serves (i, j) and (j, i), so that a symmetric kernel gives a symmetric matrix.
    Cell a = cells_[static_cast<std::size_t>(std::min(i, j))];
    Cell b = cells_[static_cast<std::size_t>(std::max(i, j))];
    const int shared = i == j ? 2 : align(a, b);
    if (i > j) std::swap(a, b);
    return shared < 0 ? regular(a.rule<4>(), b.rule<4>(), kernel) : singular(a, b, shared, kernel);
  }

 private:
  struct Point {
    Eigen::Vector3d x;
    double weight;
  };

  struct Cell {
    Eigen::Vector3d origin;
    Eigen::Vector3d along;
    Eigen::Vector3d across;
    double area;

    Point at(double u, double v) const {
      const Eigen::Vector3d c = origin + u * along + v * across;
      const double shrink = 1 / c.norm();
      return {shrink * c, area * shrink * shrink * shrink};
    }

    template <std::size_t Order>
    std::array<Point, Order * Order> rule() const {
      const auto& gauss = tessera::detail::gauss_rule(Order);
      std::array<Point, Order * Order> points{};
      for (std::size_t k = 0; k < points.size(); ++k) {
        points[k] = at(gauss[k / Order].x, gauss[k % Order].x);
        points[k].weight *= gauss[k / Order].weight * gauss[k % Order].weight;
      }
      return points;
    }

    /// The same cell under one of the eight symmetries of the square.
    Cell turned(unsigned symmetry) const {
      Cell cell = *this;
      if ((symmetry & 1U) != 0) cell = {cell.origin + cell.along, -cell.along, cell.across, area};
      if ((symmetry & 2U) != 0) cell = {cell.origin + cell.across, cell.along, -cell.across, area};
      if ((symmetry & 4U) != 0) std::swap(cell.along, cell.across);
      return cell;
    }
  };

  struct FarRule {
    std::array<Point, 4> points;
    Eigen::Vector3d centre;
    double reach;
  };

  /// Turns two cells so that they share their origin, and if they can their first edge. Returns the dimension
  /// of what they share, or -1. Corners are dyadic numbers, so they compare exactly.
  static int align(Cell& a, Cell& b) {
    const Cell first = a;
    const Cell second = b;
    int shared = -1;
    for (unsigned k = 0; k < 64 && shared < 1; ++k) {
      const Cell p = first.turned(k / 8);
      const Cell q = second.turned(k % 8);
      if (p.origin != q.origin) continue;
      shared = p.along == q.along ? 1 : 0;
      a = p;
      b = q;
    }
    return shared;
  }

  template <class Rule, class Kernel>
  static double regular(const Rule& first, const Rule& second, const Kernel& kernel) {
    double sum = 0;
    for (const Point& p : first) {
      for (const Point& q : second) sum += p.weight * q.weight * kernel(p.x, (p.x - q.x).norm());
    }
    return sum;
  }

  /// Along a shared direction the coordinates are a difference and a position. The integrand is singular
  /// where the differences and the unshared coordinates all vanish, and a Duffy transformation there makes it
  /// smooth.
  template <class Kernel>
  static double singular(const Cell& a, const Cell& b, int shared, const Kernel& kernel) {
    const auto& gauss = tessera::detail::gauss_rule(4);
    const auto directions = static_cast<std::size_t>(shared);
    const std::size_t critical = 4 - directions;
    double sum = 0;
    for (std::size_t node = 0; node < 256 * critical << directions; ++node) {
      const std::size_t largest = node / 256 % critical;
      const std::size_t signs = node / 256 / critical;
      std::array<double, 4> t{};
      double weight = 1;
      for (std::size_t d = 0; d < 4; ++d) {
        t[d] = gauss[node >> (2 * d) & 3U].x;
        weight *= gauss[node >> (2 * d) & 3U].weight;
      }
      for (std::size_t d = 0; d < critical; ++d) {
        if (d == largest) continue;
        t[d] *= t[largest];
        weight *= t[largest];
      }
      std::array<double, 2> x{};
      std::array<double, 2> y{};
      for (std::size_t d = 0, next = directions; d < 2; ++d) {
        if (d < directions) {
          x[d] = y[d] = (1 - t[d]) * t[critical + d];
          ((signs >> d & 1U) != 0 ? x[d] : y[d]) += t[d];
          weight *= 1 - t[d];
        } else {
          x[d] = t[next++];
          y[d] = t[next++];
        }
      }
      const Point p = a.at(x[0], x[1]);
      const Point q = b.at(y[0], y[1]);
      sum += weight * p.weight * q.weight * kernel(p.x, (p.x - q.x).norm());
    }
    return sum;
  }

  Eigen::MatrixXd lower_;
  Eigen::MatrixXd upper_;
  std::vector<Cell> cells_;
  std::vector<FarRule> far_rules_;
};

/// The two factors of one of the paper's problems.
inline std::pair<tessera::HMatrix<double>, tessera::HMatrix<double>> paper_operands(
    Problem problem, int level, const tessera::Accuracy& accuracy) {
  const CurvedSphere sphere(level);
  const tessera::ClusterTree tree = sphere.tree();
  const tessera::BlockClusterTree blocks(tree, tree, tessera::StrongAdmissibility{6});
  const auto entries = [&](auto kernel) {
    return [&sphere, kernel](Index i, Index j) { return sphere.entry(i, j, kernel); };
  };
  if (problem == Problem::single_layer) {
    const auto v =
        assemble(blocks, tessera::symmetric(entries([](const Eigen::Vector3d&, double r) { return 1 / r; })),
                 accuracy);
    return {v, v};
  }
  return {assemble(blocks,
                   tessera::symmetric(entries([](const Eigen::Vector3d&, double r) { return std::exp(-r); })),
                   accuracy),
          assemble(blocks, entries([](const Eigen::Vector3d& x, double r) { return x[0] * std::exp(-r); }),
                   accuracy)};
}

}  // namespace bench
