// Layer operators and potentials for piecewise constant densities, as H-matrices.
#pragma once

#include <Eigen/SparseCore>
#include <algorithm>
#include <complex>

#include "tessera/assembly/assemble.hpp"
#include "tessera/bem/layer_kernel.hpp"

namespace tessera {
namespace bem {

/// Selects the kernel exp(i k r) / (4 pi r). An imaginary part of the wavenumber above zero is damping.
struct Helmholtz {
  std::complex<double> wavenumber;
};

/// The tree over the triangles that all operators on this mesh use.
inline ClusterTree<> cluster_tree(const Mesh& mesh) {
  Eigen::MatrixXd lower(mesh.size(), 3);
  Eigen::MatrixXd upper(mesh.size(), 3);
  for (Index i = 0; i < mesh.size(); ++i) {
    lower.row(i) = mesh.corner(i, 0).cwiseMin(mesh.corner(i, 1)).cwiseMin(mesh.corner(i, 2));
    upper.row(i) = mesh.corner(i, 0).cwiseMax(mesh.corner(i, 1)).cwiseMax(mesh.corner(i, 2));
  }
  return {lower, upper};
}

}  // namespace bem

namespace detail {

/// The relative error allowed to a single entry.
inline double quadrature_tolerance(const bem::Mesh& mesh, const Accuracy& accuracy) {
  double eps = accuracy.mode() == Accuracy::Mode::rank ? 1e-8 : accuracy.relative_tolerance();
  if (accuracy.mode() == Accuracy::Mode::absolute) {
    // A generous bound on the norm of any of the operators.
    const double area = mesh.areas().sum();
    eps = accuracy.absolute_tolerance() / std::max({area * std::sqrt(area), area, 1.0});
  }
  return std::clamp(0.5 * eps, 1e-15, 1e-3);
}

/// Stricter than the default: the rules of a far block grow as its clusters come closer.
inline constexpr StrongAdmissibility quadrature_admissibility{6};

template <class Complex>
std::complex<double> i_times(const bem::Helmholtz& equation) {
  static_assert(std::is_same_v<Complex, std::complex<double>>,
                "the Helmholtz operators are in std::complex<double>");
  if (is_finite(equation.wavenumber) && equation.wavenumber.imag() >= 0)
    return std::complex<double>(0, 1) * equation.wavenumber;
  throw InvalidArgument(message("the wavenumber must be finite, with no negative imaginary part, but it is ",
                                equation.wavenumber));
}

template <class Scalar>
HMatrix<Scalar> galerkin_matrix(const bem::Mesh& mesh, Layer layer, Scalar i_k, const Accuracy& accuracy,
                                const Options& options) {
  const ClusterTree tree = bem::cluster_tree(mesh);
  const Declared<LayerKernel<Scalar>> kernel{
      {mesh, nullptr, layer, i_k, quadrature_tolerance(mesh, accuracy)},
      layer == Layer::single ? Symmetry::symmetric : Symmetry::general};
  return assemble<Scalar>(BlockClusterTree(tree, tree, quadrature_admissibility), kernel, accuracy, options);
}

template <class Scalar>
HMatrix<Scalar> potential_matrix(const bem::Mesh& mesh, const Eigen::MatrixXd& points, Layer layer,
                                 Scalar i_k, const Accuracy& accuracy, const Options& options) {
  if (points.cols() != 3) {
    throw InvalidArgument(
        message("the points are ", points.rows(), " x ", points.cols(), ", but must be n x 3: one a row"));
  }
  const BlockClusterTree blocks(ClusterTree<>(points), bem::cluster_tree(mesh), quadrature_admissibility);
  return assemble<Scalar>(
      blocks, LayerKernel<Scalar>(mesh, &points, layer, i_k, quadrature_tolerance(mesh, accuracy)), accuracy,
      options);
}

}  // namespace detail

// G is 1 / (4 pi r), or with `Helmholtz` exp(i k r) / (4 pi r). Normals are those of the mesh as it stands.
namespace bem {

/// Entry (i, j) is the integral of G(x, y) over x in triangle i and y in triangle j. It is stored as
/// symmetric.
inline HMatrix<double> single_layer(const Mesh& mesh, const Accuracy& accuracy, const Options& options = {}) {
  return detail::galerkin_matrix(mesh, detail::Layer::single, 0.0, accuracy, options);
}

/// The same for dG / dn(y). With outward normals on a closed mesh, K * ones = -areas / 2.
inline HMatrix<double> double_layer(const Mesh& mesh, const Accuracy& accuracy, const Options& options = {}) {
  return detail::galerkin_matrix(mesh, detail::Layer::dipole, 0.0, accuracy, options);
}

/// The same for dG / dn(x). It is the transpose of the double layer.
inline HMatrix<double> adjoint_double_layer(const Mesh& mesh, const Accuracy& accuracy,
                                            const Options& options = {}) {
  return double_layer(mesh, accuracy, options).transpose();
}

/// Entry (i, j) is the integral of G(x, y) over y in triangle j, at x = points.row(i).
inline HMatrix<double> single_layer_potential(const Mesh& mesh, const Eigen::MatrixXd& points,
                                              const Accuracy& accuracy, const Options& options = {}) {
  return detail::potential_matrix(mesh, points, detail::Layer::single, 0.0, accuracy, options);
}

/// The same for dG / dn(y). On the surface itself, it is the principal value.
inline HMatrix<double> double_layer_potential(const Mesh& mesh, const Eigen::MatrixXd& points,
                                              const Accuracy& accuracy, const Options& options = {}) {
  return detail::potential_matrix(mesh, points, detail::Layer::dipole, 0.0, accuracy, options);
}

// The Helmholtz forms are templates so that a program that uses none compiles no complex arithmetic.

template <class Complex = std::complex<double>>
HMatrix<Complex> single_layer(const Mesh& mesh, const Helmholtz& equation, const Accuracy& accuracy,
                              const Options& options = {}) {
  return detail::galerkin_matrix<Complex>(mesh, detail::Layer::single, detail::i_times<Complex>(equation),
                                          accuracy, options);
}

template <class Complex = std::complex<double>>
HMatrix<Complex> double_layer(const Mesh& mesh, const Helmholtz& equation, const Accuracy& accuracy,
                              const Options& options = {}) {
  return detail::galerkin_matrix<Complex>(mesh, detail::Layer::dipole, detail::i_times<Complex>(equation),
                                          accuracy, options);
}

template <class Complex = std::complex<double>>
HMatrix<Complex> adjoint_double_layer(const Mesh& mesh, const Helmholtz& equation, const Accuracy& accuracy,
                                      const Options& options = {}) {
  return double_layer<Complex>(mesh, equation, accuracy, options).transpose();
}

template <class Complex = std::complex<double>>
HMatrix<Complex> single_layer_potential(const Mesh& mesh, const Eigen::MatrixXd& points,
                                        const Helmholtz& equation, const Accuracy& accuracy,
                                        const Options& options = {}) {
  return detail::potential_matrix<Complex>(mesh, points, detail::Layer::single,
                                           detail::i_times<Complex>(equation), accuracy, options);
}

template <class Complex = std::complex<double>>
HMatrix<Complex> double_layer_potential(const Mesh& mesh, const Eigen::MatrixXd& points,
                                        const Helmholtz& equation, const Accuracy& accuracy,
                                        const Options& options = {}) {
  return detail::potential_matrix<Complex>(mesh, points, detail::Layer::dipole,
                                           detail::i_times<Complex>(equation), accuracy, options);
}

/// The diagonal matrix of the areas. It can be added to any of the operators.
inline Eigen::SparseMatrix<double> mass_matrix(const Mesh& mesh) {
  return Eigen::SparseMatrix<double>(mesh.areas().asDiagonal());
}

}  // namespace bem
}  // namespace tessera
