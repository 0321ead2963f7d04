#include <iostream>
#include <tessera/tessera.hpp>

int main() {
  using tessera::Accuracy, tessera::Index;

  const Eigen::MatrixXd points = Eigen::MatrixXd::Random(20000, 2);  // one point a row, any dimension
  const auto kernel = [&](Index i, Index j) { return std::exp(-(points.row(i) - points.row(j)).norm()); };

  const tessera::HMatrix<double> a = tessera::assemble(points, kernel, Accuracy::relative(1e-8));
  const tessera::HMatrix<double> c = tessera::multiply(a, a, Accuracy::relative(1e-8));
  const tessera::Solution<double> s = tessera::solve(a, Eigen::VectorXd::Ones(a.rows()), 1e-8);  // a x = b
  std::cout << c << "\nx[0] = " << s.x[0] << ", residual " << s.residual << '\n';
  return c.report().met && s.met ? 0 : 1;
}
