// A Galerkin code with elements and quadrature of its own: the single layer -log|x - y| / (2 pi) on a
// polygon, with continuous linear functions. On a circle of radius r, cos(k t) has the eigenvalue r / (2 k).
#include <array>
#include <cmath>
#include <iostream>
#include <tessera/tessera.hpp>

int main() {
  using tessera::Index;
  const double pi = 3.141592653589793;
  const double radius = 0.5;
  const Index n = 4000;
  const auto angle = [&](Index vertex) { return 2 * pi * static_cast<double>(vertex) / n; };

  // Element e runs from vertex e to the next. Its two local functions belong to those vertices.
  Eigen::MatrixX2d from(n, 2);
  Eigen::MatrixX2d to(n, 2);
  Eigen::MatrixX<Index> unknowns(n, 2);
  for (Index e = 0; e < n; ++e) {
    from.row(e) << radius * std::cos(angle(e)), radius * std::sin(angle(e));
    to.row(e) << radius * std::cos(angle(e + 1)), radius * std::sin(angle(e + 1));
    unknowns.row(e) << e, (e + 1) % n;
  }
  const double h = (to.row(0) - from.row(0)).norm();
  const tessera::Space space(from.cwiseMin(to), from.cwiseMax(to), unknowns);

  // out(k, l) is the integral for local function k of element e and local function l of element f.
  const auto pair = [&](Index e, Index f, Eigen::Ref<Eigen::MatrixXd> out) {
    if (e == f) {
      out << 7.0 / 16, 5.0 / 16, 5.0 / 16, 7.0 / 16;
      out = (out.array() - std::log(h) / 4) * h * h / (2 * pi);
      return;
    }
    // Gauss's rule. A real code would take a graded one where two elements touch.
    const std::array<double, 3> nodes{0.5 - std::sqrt(0.15), 0.5, 0.5 + std::sqrt(0.15)};
    const std::array<double, 3> weights{5 * h / 18, 8 * h / 18, 5 * h / 18};
    for (std::size_t p = 0; p < 3; ++p) {
      for (std::size_t q = 0; q < 3; ++q) {
        const Eigen::Vector2d test(1 - nodes[p], nodes[p]);
        const Eigen::Vector2d trial(1 - nodes[q], nodes[q]);
        const double r =
            (test[0] * from.row(e) + test[1] * to.row(e) - trial[0] * from.row(f) - trial[1] * to.row(f))
                .norm();
        out.noalias() -= weights[p] * weights[q] * std::log(r) / (2 * pi) * test * trial.transpose();
      }
    }
  };
  const auto v = tessera::assemble_elements<double>(space, space, tessera::symmetric(pair),
                                                    tessera::Accuracy::relative(1e-6));

  const Eigen::VectorXd wave =
      Eigen::VectorXd::NullaryExpr(n, [&](Index i) { return std::cos(3 * angle(i)); });
  const Eigen::VectorXd expected = radius / 6 * h * wave;
  const double error = (v * wave - expected).norm() / expected.norm();
  std::cout << v << "\nerror in the third eigenpair: " << error << '\n';
  return error < 1e-4 ? 0 : 1;
}
