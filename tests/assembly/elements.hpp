// Discretisations with elements, and their dense references.
#pragma once

#include <Eigen/SparseCore>
#include <atomic>
#include <functional>
#include <vector>

#include "support.hpp"

namespace test {

using tessera::Indices;
using tessera::Space;
using Weights = Eigen::SparseMatrix<double>;

/// Elements whose local functions are values at nodes. Node `locals * e + k` lies in element e.
struct Elements {
  Eigen::MatrixXd lower;
  Eigen::MatrixXd upper;
  Eigen::MatrixXd nodes;
  Eigen::MatrixXi corners;

  Index size() const { return lower.rows(); }
  Index locals() const { return nodes.rows() / size(); }
};

/// 2 * around * across triangles. Each has three nodes, halfway from its centre to its corners.
inline Elements torus(int around, int across) {
  const Index count = Index{2} * around * across;
  Elements result{Eigen::MatrixXd(count, 3), Eigen::MatrixXd(count, 3), Eigen::MatrixXd(3 * count, 3),
                  Eigen::MatrixXi(count, 3)};
  for (int e = 0; e < count; ++e) {
    Eigen::Matrix3d x;
    for (int k = 0; k < 3; ++k) {
      const int u = (e / 2 / across + (k == 1 || (k == 2 && e % 2 == 0) ? 1 : 0)) % around;
      const int v = (e / 2 + (k == 2 || (k == 1 && e % 2 == 1) ? 1 : 0)) % across;
      const double radius = 1 + 0.3 * std::cos(2 * pi * v / across);
      x.row(k) << radius * std::cos(2 * pi * u / around), radius * std::sin(2 * pi * u / around),
          0.3 * std::sin(2 * pi * v / across);
      result.corners(e, k) = u * across + v;
    }
    for (Index d = 0; d < 3; ++d) {
      result.lower(e, d) = std::min({x(0, d), x(1, d), x(2, d)});
      result.upper(e, d) = std::max({x(0, d), x(1, d), x(2, d)});
      for (int k = 0; k < 3; ++k)
        result.nodes(3 * e + k, d) = x(k, d) / 2 + (x(0, d) + x(1, d) + x(2, d)) / 6;
    }
  }
  return result;
}

inline Weights weights_of(Index rows, Index cols, const std::vector<Eigen::Triplet<double, Index>>& entries) {
  Weights result(rows, cols);
  result.setFromTriplets(entries.begin(), entries.end());
  return result;
}

/// The local-to-global matrix of a table of unknowns.
inline Weights weights_of(const Eigen::MatrixXi& unknowns) {
  std::vector<Eigen::Triplet<double, Index>> entries;
  for (Index p = 0; p < unknowns.size(); ++p) {
    const int i = unknowns(p / unknowns.cols(), p % unknowns.cols());
    if (i >= 0) entries.emplace_back(p, i, 1);
  }
  return weights_of(unknowns.size(), unknowns.maxCoeff() + 1, entries);
}

/// P^T L Q.
template <class Scalar>
Wide<Scalar> summed(const Weights& p, const Dense<Scalar>& local, const Weights& q) {
  using Entry = typename Wide<Scalar>::Scalar;
  Wide<Scalar> result = Wide<Scalar>::Zero(p.cols(), q.cols());
  for (Index j = 0; j < q.cols(); ++j) {
    for (Weights::InnerIterator right(q, j); right; ++right) {
      for (Index i = 0; i < p.cols(); ++i) {
        for (Weights::InnerIterator left(p, i); left; ++left)
          result(i, j) += left.value() * right.value() * Entry(local(left.row(), right.row()));
      }
    }
  }
  return result;
}

/// A kernel of pairs that looks up its local matrices, and may count them.
template <class Scalar>
struct PairTable {
  const Dense<Scalar>& local;
  std::atomic<Index>* count = nullptr;

  void operator()(Index e, Index f, Eigen::Ref<Dense<Scalar>> out) const {
    if (count != nullptr) ++*count;
    for (Index l = 0; l < out.cols(); ++l) {
      for (Index k = 0; k < out.rows(); ++k) out(k, l) += local(out.rows() * e + k, out.cols() * f + l);
    }
  }
};

}  // namespace test
