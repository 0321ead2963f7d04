// A libFuzzer harness for `load`. It mends the checksum, so that the checks behind it are reached.
#include <unistd.h>

#include <cstdint>
#include <fstream>
#include <string>
#include <tessera/io/save.hpp>

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer's name.
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  if (size < 20) return 0;
  std::string bytes(data, data + size - 4);
  const std::uint32_t crc = tessera::detail::crc32(bytes);
  for (unsigned shift = 0; shift < 32; shift += 8) bytes += static_cast<char>(crc >> shift);
  const std::filesystem::path path =
      std::filesystem::temp_directory_path() / ("tessera-fuzz-" + std::to_string(getpid()));
  std::ofstream(path, std::ios::binary) << bytes;
  try {
    if (bytes[12] == 0) {
      const auto a = tessera::load<double>(path);
      static_cast<void>(a.adjoint() * (a * Eigen::VectorXd::Ones(a.cols())));
      // One vector, several, and single entries each read packed numbers in their own way.
      static_cast<void>(a.adjoint() * (a * Eigen::MatrixXd::Ones(a.cols(), 3)));
      static_cast<void>(a.diagonal());
      static_cast<void>(a.to_dense());
    } else {
      const auto f = tessera::load_factorization<std::complex<float>>(path);
      static_cast<void>(f.adjoint().solve(f.solve(Eigen::VectorXcf::Ones(f.rows()))));
    }
  } catch (const tessera::FileError&) {
    // The right answer to most inputs.
  }
  std::filesystem::remove(path);
  return 0;
}
