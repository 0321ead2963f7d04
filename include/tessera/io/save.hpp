// Saves and loads matrices and factorisations. docs/file-format.md gives the layout.
#pragma once

#include <array>
#include <filesystem>
#include <memory>
#include <optional>
#include <string_view>

#include "tessera/io/block_format.hpp"
#include "tessera/io/tree_format.hpp"
#include "tessera/solve/factorization.hpp"

namespace tessera {
namespace detail {

inline constexpr std::string_view file_magic = "\x89tessera";
inline constexpr std::uint32_t file_version = 2;

enum class Content : std::uint8_t { matrix, factorization };

template <class Scalar>
inline constexpr std::uint8_t scalar_code = (is_complex<Scalar> ? 2 : 0) +
                                            (sizeof(RealOf<Scalar>) == 8 ? 1 : 0);

template <class Scalar>
void write_header(Writer& out, Content content, const MatrixData<Scalar>& matrix) {
  out.write(file_magic.data(), to_index(file_magic.size()));
  out.put<std::uint32_t>(file_version);
  out.put<std::uint8_t>(static_cast<std::uint8_t>(content));
  out.put<std::uint8_t>(scalar_code<Scalar>);
  out.put<std::uint8_t>(static_cast<std::uint8_t>(matrix.symmetry));
  write_accuracy(out, matrix.accuracy);
  write_report(out, matrix.report);
  write_partition(out, matrix.partition);
}

/// Saves a header and the root block of `matrix`, and then what `write_rest(out)` adds.
template <class Scalar, class WriteRest>
void save_file(const std::filesystem::path& path, const Options& options, std::size_t bytes, Content content,
               const MatrixData<Scalar>& matrix, const WriteRest& write_rest) {
  OutputFile file(path);
  Writer out(&file.stream(), options, bytes);
  write_header(out, content, matrix);
  write_block(out, matrix.root, &matrix.partition.rows()->root(), &matrix.partition.cols()->root());
  write_rest(out);
  seal(file, out.finish());
}

inline void require_magic(Reader& in) {
  std::array<char, file_magic.size()> magic{};
  if (in.size() >= magic.size()) in.read(magic.data(), to_index(magic.size()));
  if (std::string_view(magic.data(), magic.size()) != file_magic)
    in.fail(in.size() == 0 ? "it is empty" : "it was not written by tessera::save");
}

inline void read_version(Reader& in) {
  in.seek(file_magic.size());
  const auto version = in.get<std::uint32_t>();
  if (version < 1 || version > file_version)
    in.fail("it has format version ", version, ", and this tessera reads versions 1 to ", file_version,
            "; upgrade tessera");
  in.set_version(version);
}

/// All of a matrix but its blocks, which come next.
template <class Scalar>
MatrixData<Scalar> read_header(Reader& in, Content content) {
  read_version(in);
  const auto found = static_cast<Content>(in.get_code(2));
  const unsigned scalar = in.get_code(4);
  if (found != content || scalar != scalar_code<Scalar>) {
    constexpr std::array<const char*, 4> names = {"float", "double", "std::complex<float>",
                                                  "std::complex<double>"};
    in.fail("it holds a ", found == Content::matrix ? "matrix" : "factorisation", " of ", names[scalar],
            "; read it with tessera::", found == Content::matrix ? "load<" : "load_factorization<",
            names[scalar], ">");
  }
  const auto symmetry = static_cast<Symmetry>(in.get_code(3));
  const std::optional<Accuracy> accuracy = read_accuracy(in);
  const Report report = read_report(in);
  const Partition partition = read_partition(in);
  in.require(symmetry == Symmetry::general || partition.root().is_diagonal(),
             "a symmetric matrix is not square");
  return {partition, {}, accuracy, report, symmetry};
}

template <class Scalar>
MatrixData<Scalar> read_matrix(Reader& in, Content content) {
  require_magic(in);
  in.verify(in.sum_up());
  MatrixData<Scalar> matrix = read_header<Scalar>(in, content);
  matrix.root = read_block<Scalar>(in, &matrix.partition.rows()->root(), &matrix.partition.cols()->root());
  return matrix;
}

/// What follows the blocks of the lower factor.
template <class Scalar>
void write_later_factors(Writer& out, const FactorData<Scalar>& f) {
  const Cluster* root = &f.lower.matrix.partition.rows()->root();
  const auto write_order = [&](const TriangularData<Scalar>& factor) {
    out.put<std::uint8_t>(factor.order ? 1 : 0);
    if (factor.order) out.write(factor.order->data(), factor.order->size());
  };
  write_order(f.lower);
  write_block(out, f.upper.matrix.root, root, root, f.upper.matrix.root.block == f.lower.matrix.root.block);
  write_order(f.upper);
  out.put<std::uint8_t>(f.middle ? 1 : 0);
  if (f.middle) {
    write_block(out, f.middle->root, root, root);
    write_block(out, f.middle_inverse->root, root, root);
  }
  out.put<double>(f.log_abs_determinant);
  out.put<Scalar>(f.determinant_sign);
  out.put<double>(f.inherited_error);
}

/// Reads the pivoting order of a factor, and checks that substitution can walk down its diagonal.
template <class Scalar>
TriangularData<Scalar> read_triangular(Reader& in, const MatrixData<Scalar>& matrix, bool lower) {
  std::shared_ptr<Eigen::VectorX<Index>> order;
  if (in.get_code(2) == 1) {
    order = std::make_shared<Eigen::VectorX<Index>>(matrix.partition.rows()->size());
    in.read(order->data(), order->size());
  }
  std::vector<BlockView<Scalar>> open{matrix.view()};
  while (!open.empty()) {
    const BlockView<Scalar> block = open.back();
    open.pop_back();
    const Cluster& cluster = block.row();
    in.require(cluster.size() == 0 || (cluster.is_leaf() ? block.is_dense() : block.is_split()),
               "a factor has no dense diagonal");
    if (cluster.is_leaf() && order) require_permutation(in, order->data() + cluster.offset(), cluster.size());
    for (std::size_t k = 0; k < cluster.children().size(); ++k) open.push_back(block.child(k, k));
  }
  return {matrix, lower, order};
}

template <class Scalar>
FactorData<Scalar> read_factors(Reader& in) {
  const MatrixData<Scalar> first = read_matrix<Scalar>(in, Content::factorization);
  in.require(
      first.partition.root().is_diagonal() && is_same_tree(*first.partition.rows(), *first.partition.cols()),
      "a factor is not square");
  const auto next = [&](const BlockRef<Scalar>* mirror) {
    MatrixData<Scalar> matrix = first;
    const Cluster* root = &first.partition.rows()->root();
    matrix.root = read_block(in, root, root, mirror);
    return matrix;
  };
  const TriangularData<Scalar> lower = read_triangular(in, first, true);
  FactorData<Scalar> factors{lower, read_triangular(in, next(&first.root), false), {}, {}};
  if (in.get_code(2) == 1) {
    factors.middle = next(nullptr);
    factors.middle_inverse = next(nullptr);
  }
  in.read_finite(&factors.log_abs_determinant, 1);
  in.read_finite(&factors.determinant_sign, 1);
  if (in.version() >= 2) factors.inherited_error = in.get_magnitude();
  factors.report = first.report;
  return factors;
}

}  // namespace detail

/// Writes a matrix with its trees and its report. If that fails, an earlier file of this name stays whole.
template <class Scalar>
void save(const HMatrix<Scalar>& matrix, const std::filesystem::path& path, const Options& options = {}) {
  detail::save_file(path, options, matrix.bytes(), detail::Content::matrix, detail::Access::data(matrix),
                    [](detail::Writer& /*out*/) {});
}

template <class Scalar>
void save(const Factorization<Scalar>& factorization, const std::filesystem::path& path,
          const Options& options = {}) {
  const detail::FactorData<Scalar>& f = detail::Access::data(factorization);
  detail::save_file(path, options, factorization.bytes(), detail::Content::factorization, f.lower.matrix,
                    [&](detail::Writer& out) { detail::write_later_factors(out, f); });
}

/// The matrix that was saved, bit for bit. Throws `FileError` if the file is damaged or holds something else.
template <class Scalar>
HMatrix<Scalar> load(const std::filesystem::path& path, const Options& options = {}) {
  HMatrix<Scalar> result;
  detail::with_threads(1, [&] {
    detail::Reader in(path, options);
    result = detail::Access::make<HMatrix<Scalar>>(detail::read_matrix<Scalar>(in, detail::Content::matrix));
    in.finish();
  });
  return result;
}

template <class Scalar>
Factorization<Scalar> load_factorization(const std::filesystem::path& path, const Options& options = {}) {
  Factorization<Scalar> result;
  detail::with_threads(1, [&] {
    detail::Reader in(path, options);
    result = detail::Access::make<Factorization<Scalar>>(detail::read_factors<Scalar>(in));
    in.finish();
  });
  return result;
}

}  // namespace tessera
