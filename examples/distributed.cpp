// A kernel matrix across MPI ranks: its square, and a solve by CG. Start it with mpirun.
#include <Eigen/IterativeLinearSolvers>
#include <iostream>
#include <tessera/mpi.hpp>

namespace {

bool run(MPI_Comm world) {
  using tessera::Accuracy, tessera::Index;
  using Matrix = tessera::mpi::HMatrix<double>;

  // Every rank has the same points and vectors.
  const Eigen::MatrixXd points = Eigen::MatrixXd::Random(8000, 2);
  const Eigen::VectorXd b = Eigen::VectorXd::Random(points.rows());
  const auto kernel = [&](Index i, Index j) {
    return std::exp(-10 * (points.row(i) - points.row(j)).norm()) + (i == j ? 0.1 : 0);
  };

  const Accuracy accuracy = Accuracy::relative(1e-6);
  const Matrix a = tessera::mpi::assemble(world, points, tessera::symmetric(kernel), accuracy);
  const Matrix c = tessera::mpi::multiply(a, a, accuracy);
  const Eigen::VectorXd exact = a * (a * b);
  const double error = (c * b - exact).norm() / exact.norm();

  Eigen::ConjugateGradient<Matrix, Eigen::Lower | Eigen::Upper, tessera::mpi::Preconditioner<double>> cg;
  cg.preconditioner().set_accuracy(Accuracy::relative(1e-4));
  const Eigen::VectorXd x = cg.setTolerance(1e-8).compute(a).solve(b);
  const double residual = (a * x - b).norm() / b.norm();

  int rank = 0;
  MPI_Comm_rank(world, &rank);
  if (rank == 0) {
    std::cout << c << "\nerror on one vector " << error << "\nresidual " << residual << " after "
              << cg.iterations() << " steps of CG\n";
  }
  return c.report().met && error < 3e-6 && residual < 1e-7;
}

}  // namespace

int main(int argc, char** argv) {
  int provided = 0;
  MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &provided);
  bool right = false;
  try {
    right = run(MPI_COMM_WORLD);
  } catch (const std::exception& error) {
    // Every rank gets here if one fails.
    std::cerr << error.what() << '\n';
  }
  MPI_Finalize();
  return right ? 0 : 1;
}
