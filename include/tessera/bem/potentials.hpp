// The potentials of the two layers at points, as H-matrices or for one density.
#pragma once

#include <algorithm>
#include <complex>
#include <type_traits>

#include "tessera/bem/helmholtz.hpp"
#include "tessera/bem/layer_matrix.hpp"

namespace tessera {
namespace detail {

/// It takes a run of neighbouring points at a time, so its memory does not grow with their number.
template <class Scalar, class Density>
auto evaluate_potential(const bem::FunctionSpace& space, const Eigen::MatrixBase<Density>& density,
                        const Eigen::MatrixXd& points, Layer layer, Scalar i_k, const Accuracy& accuracy,
                        const Options& options) {
  using Value = std::conditional_t<is_complex<typename Density::Scalar>, std::complex<double>, Scalar>;
  require_points(points);
  if (density.rows() != space.size()) {
    throw InvalidArgument(message("the density has ", density.rows(), " rows, but the space has ",
                                  space.size(), " unknowns: one for each ",
                                  space.degree() == 0 ? "triangle" : "vertex"));
  }
  const Eigen::MatrixX<Value> values = density.template cast<Value>();
  for (Index k = 0; k < values.size(); ++k) {
    if (!is_finite(values(k % values.rows(), k / values.rows())))
      throw InvalidArgument(message("row ", k % values.rows(), " of the density is NaN or infinite"));
  }
  Eigen::Matrix<Value, Eigen::Dynamic, Density::ColsAtCompileTime> result(points.rows(), density.cols());
  const ClusterTree<> tree(points);
  const Index run = std::max<Index>(4096, space.size() / 4);
  const auto share = [&](Index count) {
    return static_cast<double>(count) / static_cast<double>(points.rows());
  };
  for (Index first = 0; first < points.rows(); first += run) {
    const Indices members(tree.root().indices().data() + first, std::min(run, points.rows() - first));
    Eigen::MatrixXd own_points(members.size(), 3);
    for (Index k = 0; k < members.size(); ++k) own_points.row(k) = points.row(members[k]);
    // The parts of an absolute tolerance add in squares.
    const Accuracy own = accuracy.mode() == Accuracy::Mode::absolute
                             ? scaled_accuracy(accuracy, std::sqrt(share(members.size())))
                             : accuracy;
    const Eigen::MatrixX<Value> part =
        potential_matrix(space, own_points, layer, i_k, own,
                         as_stage(options, {}, share(first), share(first + members.size()))) *
        values;
    for (Index k = 0; k < members.size(); ++k) result.row(members[k]) = part.row(k);
  }
  return result;
}

}  // namespace detail

namespace bem {

/// Entry (i, j) is the integral of G(x, y) times function j at y, for x = points.row(i).
inline HMatrix<double> single_layer_potential(const FunctionSpace& space, const Eigen::MatrixXd& points,
                                              const Accuracy& accuracy, const Options& options = {}) {
  return detail::potential_matrix(space, points, detail::Layer::single, 0.0, accuracy, options);
}

template <class Complex = std::complex<double>>
HMatrix<Complex> single_layer_potential(const FunctionSpace& space, const Eigen::MatrixXd& points,
                                        const Helmholtz& equation, const Accuracy& accuracy,
                                        const Options& options = {}) {
  return detail::potential_matrix(space, points, detail::Layer::single, detail::i_times<Complex>(equation),
                                  accuracy, options);
}

/// The same for dG / dn(y). On the surface itself, it is the principal value.
inline HMatrix<double> double_layer_potential(const FunctionSpace& space, const Eigen::MatrixXd& points,
                                              const Accuracy& accuracy, const Options& options = {}) {
  return detail::potential_matrix(space, points, detail::Layer::dipole, 0.0, accuracy, options);
}

template <class Complex = std::complex<double>>
HMatrix<Complex> double_layer_potential(const FunctionSpace& space, const Eigen::MatrixXd& points,
                                        const Helmholtz& equation, const Accuracy& accuracy,
                                        const Options& options = {}) {
  return detail::potential_matrix(space, points, detail::Layer::dipole, detail::i_times<Complex>(equation),
                                  accuracy, options);
}

/// The single layer potential of `density` at each point, with no matrix kept. `accuracy` is that of the
/// matrix that it stands for. A density may be complex, and may have several columns.
template <class Density>
auto evaluate_single_layer(const FunctionSpace& space, const Eigen::MatrixBase<Density>& density,
                           const Eigen::MatrixXd& points, const Accuracy& accuracy,
                           const Options& options = {}) {
  return detail::evaluate_potential(space, density, points, detail::Layer::single, 0.0, accuracy, options);
}

template <class Density>
auto evaluate_single_layer(const FunctionSpace& space, const Eigen::MatrixBase<Density>& density,
                           const Eigen::MatrixXd& points, const Helmholtz& equation, const Accuracy& accuracy,
                           const Options& options = {}) {
  return detail::evaluate_potential(space, density, points, detail::Layer::single,
                                    detail::i_times<std::complex<double>>(equation), accuracy, options);
}

/// The same for the double layer.
template <class Density>
auto evaluate_double_layer(const FunctionSpace& space, const Eigen::MatrixBase<Density>& density,
                           const Eigen::MatrixXd& points, const Accuracy& accuracy,
                           const Options& options = {}) {
  return detail::evaluate_potential(space, density, points, detail::Layer::dipole, 0.0, accuracy, options);
}

template <class Density>
auto evaluate_double_layer(const FunctionSpace& space, const Eigen::MatrixBase<Density>& density,
                           const Eigen::MatrixXd& points, const Helmholtz& equation, const Accuracy& accuracy,
                           const Options& options = {}) {
  return detail::evaluate_potential(space, density, points, detail::Layer::dipole,
                                    detail::i_times<std::complex<double>>(equation), accuracy, options);
}

// These also take what only converts to a mesh.

inline HMatrix<double> single_layer_potential(const Mesh& mesh, const Eigen::MatrixXd& points,
                                              const Accuracy& accuracy, const Options& options = {}) {
  return single_layer_potential(constant(mesh), points, accuracy, options);
}

template <class Complex = std::complex<double>>
HMatrix<Complex> single_layer_potential(const Mesh& mesh, const Eigen::MatrixXd& points,
                                        const Helmholtz& equation, const Accuracy& accuracy,
                                        const Options& options = {}) {
  return single_layer_potential<Complex>(constant(mesh), points, equation, accuracy, options);
}

inline HMatrix<double> double_layer_potential(const Mesh& mesh, const Eigen::MatrixXd& points,
                                              const Accuracy& accuracy, const Options& options = {}) {
  return double_layer_potential(constant(mesh), points, accuracy, options);
}

template <class Complex = std::complex<double>>
HMatrix<Complex> double_layer_potential(const Mesh& mesh, const Eigen::MatrixXd& points,
                                        const Helmholtz& equation, const Accuracy& accuracy,
                                        const Options& options = {}) {
  return double_layer_potential<Complex>(constant(mesh), points, equation, accuracy, options);
}

}  // namespace bem
}  // namespace tessera
