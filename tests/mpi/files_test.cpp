#include "mpi/ranks.hpp"

namespace test {
namespace {

/// The folder of rank 0, which goes when all ranks are done with it.
class SharedFolder {
 public:
  SharedFolder() {
    const std::string own = (folder_ / "").string();
    own.copy(path_.data(), path_.size() - 1);
    MPI_Bcast(path_.data(), static_cast<int>(path_.size()), MPI_CHAR, 0, MPI_COMM_WORLD);
  }
  SharedFolder(const SharedFolder&) = delete;
  SharedFolder& operator=(const SharedFolder&) = delete;
  ~SharedFolder() { MPI_Barrier(MPI_COMM_WORLD); }

  std::filesystem::path operator/(const std::string& name) const { return path_.data() + name; }

  /// Runs `write` on rank 0, while the others wait.
  template <class Write>
  void prepare(const Write& write) const {
    MPI_Barrier(MPI_COMM_WORLD);
    if (own_rank() == 0) write(folder_);
    MPI_Barrier(MPI_COMM_WORLD);
  }

 private:
  Folder folder_;
  std::array<char, 4096> path_{};
};

TEMPLATE_LIST_TEST_CASE("A file saved by some ranks opens on any number, and without MPI", "[mpi]",
                        TwoScalars) {
  using Scalar = TestType;
  const SharedFolder folder;
  const Group group(own_rank() < 2 ? 0 : 1);
  for (const Index n : {0, 5, 370}) {
    const Eigen::MatrixXd x = in_cube(n, 2);
    const Eigen::MatrixXd y = in_cube(n / 2, 2, 2);
    const auto plain = spread(blocks_on(x, y, 6), kernel_matrix<Scalar>(Kind::skew, x, y));
    for (const mpi::HMatrix<Scalar>& a : {plain, plain.adjoint()}) {
      mpi::save(a, folder / "a.tessera");
      const HMatrix<Scalar> serial = tessera::load<Scalar>(folder / "a.tessera");
      const auto b = mpi::load<Scalar>(group.handle(), folder / "a.tessera");
      CHECK(distance(wide(serial), wide(a)) < 4 * eps<Scalar>);
      CHECK(distance(wide(b), wide(a)) < 4 * eps<Scalar>);
      CHECK(b.report().error == a.report().error);
      CHECK(b.accuracy().relative_tolerance() == usual<Scalar>);
    }
  }
}

TEMPLATE_LIST_TEST_CASE("Ranks load a serial file with shared halves, or leaves above the tiles", "[mpi]",
                        TwoScalars) {
  using Scalar = TestType;
  const SharedFolder folder;
  const Eigen::MatrixXd x = in_cube(270, 2);
  const Dense<Scalar> entries = shifted_matrix<Scalar>(Kind::coulomb, x);
  const Accuracy accuracy = Accuracy::relative(usual<Scalar>);
  const HMatrix<Scalar> half =
      assemble(blocks_on(x, x, 6), tessera::hermitian(Kernel<Scalar>(Table<Scalar>{entries})), accuracy);
  for (const HMatrix<Scalar>& a : {half, half.transpose(), cholesky(half, accuracy).lower().matrix()}) {
    folder.prepare([&](const Folder& own) { save(a, own / "a.tessera"); });
    const auto b = mpi::load<Scalar>(MPI_COMM_WORLD, folder / "a.tessera");
    CHECK(distance(wide(b), wide(a)) < 4 * eps<Scalar>);
    CHECK(b.symmetry() == a.symmetry());
    check_result(mpi::multiply(b, b, accuracy), Wide<Scalar>(wide(a) * wide(a)), usual<Scalar>);
  }
}

TEST_CASE("A damaged file fails on all ranks, and a failed save keeps the earlier one", "[mpi]") {
  const SharedFolder folder;
  const std::string whole = bytes_of(fixture("version1_matrix.tessera"));
  const auto a = mpi::load<double>(MPI_COMM_WORLD, fixture("version1_matrix.tessera"));
  std::string changed = whole;
  changed[whole.size() - 20] ^= 1;
  folder.prepare([&](const Folder& own) { own.write("a.tessera", changed); });
  CHECK_ERROR(mpi::load<double>(MPI_COMM_WORLD, folder / "a.tessera"), tessera::FileError, "checksum");
  CHECK_ERROR(mpi::load<double>(MPI_COMM_WORLD, is_last_rank() ? folder / "absent" : folder / "a.tessera"),
              tessera::FileError, "absent: cannot read");
  CHECK_ERROR(mpi::save(a, folder / "absent/a.tessera"), tessera::FileError, "cannot write");
  tessera::Options options;
  options.progress = [](const tessera::Progress& progress) {
    return !is_last_rank() || progress.fraction < 1;
  };
  CHECK_THROWS_AS(mpi::save(a, folder / "a.tessera", options), tessera::Cancelled);
  CHECK(bytes_of(folder / "a.tessera") == changed);
  folder.prepare([&](const Folder& own) { CHECK(own.files() == 1); });
}

}  // namespace
}  // namespace test
