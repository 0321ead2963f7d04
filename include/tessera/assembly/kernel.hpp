// Reads the user's kernel, whichever form it has, as blocks of finite entries.
#pragma once

#include <functional>
#include <memory>
#include <type_traits>
#include <utility>

#include "tessera/core/errors.hpp"
#include "tessera/core/list.hpp"
#include "tessera/dense/arithmetic.hpp"
#include "tessera/tree/cluster.hpp"

namespace tessera::detail {

template <class Kernel, class = void>
inline constexpr bool has_for_block = false;
template <class Kernel>
inline constexpr bool
    has_for_block<Kernel, std::void_t<decltype(std::declval<const Kernel&>().for_block(
                              std::declval<const Cluster&>(), std::declval<const Cluster&>()))>> = true;

template <class Kernel>
decltype(auto) kernel_for_block(const Kernel& kernel, const Cluster& row, const Cluster& col) {
  if constexpr (has_for_block<Kernel>) {
    return kernel.for_block(row, col);
  } else {
    return std::cref(kernel);
  }
}

/// The type that is called inside a block.
template <class Kernel>
using InnerKernel = std::decay_t<decltype(kernel_for_block(
    std::declval<const Kernel&>(), std::declval<const Cluster&>(), std::declval<const Cluster&>()))>;

template <class Kernel>
inline constexpr bool is_entry_kernel = std::is_invocable_v<const InnerKernel<Kernel>&, Index, Index>;

template <class Kernel, class Scalar>
constexpr bool is_kernel() {
  if constexpr (!is_scalar<Scalar>) {
    return false;
  } else if constexpr (is_entry_kernel<Kernel>) {
    return std::is_constructible_v<Scalar, std::invoke_result_t<const InnerKernel<Kernel>&, Index, Index>>;
  } else {
    return std::is_invocable_v<const InnerKernel<Kernel>&, Indices, Indices,
                               Eigen::Ref<Eigen::MatrixX<Scalar>>&>;
  }
}

/// The scalar that the user named, or else the one that an entry kernel returns, or else double.
template <class Named, class Kernel, bool = std::is_void_v<Named>&& is_entry_kernel<Kernel>>
struct KernelScalar {
  using Type = std::conditional_t<std::is_void_v<Named>, double, Named>;
};
template <class Named, class Kernel>
struct KernelScalar<Named, Kernel, true> {
  using Entry = std::decay_t<std::invoke_result_t<const InnerKernel<Kernel>&, Index, Index>>;
  using Type = std::conditional_t<is_scalar<Entry>, Entry, double>;
};

/// A list of indices in the user's numbering, as a kernel takes it.
inline Indices as_indices(const List<Index>& list) { return {list.begin(), to_index(list.size())}; }

/// The entries of one block, by the user's indices.
template <class Scalar>
class Entries {
 public:
  using Output = Eigen::Map<Matrix<Scalar>>;

  template <class Kernel>
  Entries(const Kernel& kernel, const Cluster& row, const Cluster& col) {
    const auto inner = std::make_shared<const InnerKernel<Kernel>>(kernel_for_block(kernel, row, col));
    fill_ = [inner](const Indices& rows, const Indices& cols, Output& out) {
      if constexpr (is_entry_kernel<Kernel>) {
        // Through plain pointers, since this loop is compiled with the user's flags, which may be -O0.
        const InnerKernel<Kernel>& entry = *inner;
        const Index* const first = rows.data();
        const Index* const last = first + rows.size();
        Scalar* next = out.data();
        for (Index k = 0; k < cols.size(); ++k) {
          const Index j = cols[k];
          for (const Index* i = first; i != last; ++i)
            *next++ = static_cast<Scalar>(entry(Index{*i}, Index{j}));
        }
      } else if constexpr (Eigen::MatrixX<Scalar>::IsRowMajor) {
        // The user's matrices lie by rows under EIGEN_DEFAULT_TO_ROW_MAJOR, and the library's never do.
        Eigen::MatrixX<Scalar> by_rows = Eigen::MatrixX<Scalar>::Zero(rows.size(), cols.size());
        Eigen::Ref<Eigen::MatrixX<Scalar>> ref(by_rows);
        (*inner)(rows, cols, ref);
        out = by_rows;
      } else {
        out.setZero();
        Eigen::Ref<Eigen::MatrixX<Scalar>> ref(out);
        (*inner)(rows, cols, ref);
      }
    };
  }

  /// The same entries, each times `factor(row, column)`. Both must outlive the result.
  Entries times(FunctionRef<double(Index, Index)> factor) const {
    Entries result = *this;
    result.fill_ = [this, factor](const Indices& rows, const Indices& cols, Output& out) {
      read(rows, cols, out.data());
      for (Index j = 0; j < cols.size(); ++j) {
        for (Index i = 0; i < rows.size(); ++i)
          out(i, j) *= static_cast<RealOf<Scalar>>(factor(rows[i], cols[j]));
      }
    };
    return result;
  }

  /// Writes rows x cols entries to `data`, column by column.
  [[gnu::noinline]] void read(const Indices& rows, const Indices& cols, Scalar* data) const {
    Output out(data, rows.size(), cols.size());
    if (out.size() == 0) return;
    fill_(rows, cols, out);
    if (is_finite(squared_norm(data, out.size()))) return;
    for (Index k = 0; k < out.size(); ++k) {
      const Index i = k % out.rows();
      const Index j = k / out.rows();
      if (is_finite(out(i, j))) continue;
      throw NumericalError(
          message("the kernel returned ", out(i, j), " for row ", rows[i], " and column ", cols[j],
                  rows[i] == cols[j] ? "; a singular kernel needs a finite value on the diagonal"
                                     : "; every entry must be finite, also where points coincide"));
    }
  }

  [[gnu::noinline]] Matrix<Scalar> read(const Indices& rows, const Indices& cols) const {
    Matrix<Scalar> result(rows.size(), cols.size());
    read(rows, cols, result.data());
    return result;
  }

 private:
  std::function<void(const Indices&, const Indices&, Output&)> fill_;
};

/// Gives the entries of a leaf of the partition.
template <class Scalar>
using EntrySource = std::function<Entries<Scalar>(const Cluster& row, const Cluster& col)>;

}  // namespace tessera::detail
