// Members of `VectorKernels`: copies that scale, transpose or change precision.

TESSERA_TARGET static void copy(const View<Scalar>& target, const View<const Scalar>& source) {
  const View<Scalar> to = target;
  const View<const Scalar> from = source;
  const Run run(to.cols);
  for (Index i = 0; i < to.rows; ++i) {
    const Real* in = reals(from.data + i * from.row_step);
    Real* out = reals(to.data + i * to.row_step);
    for (Index j = 0; j < run.body; j += lanes) {
      S::store(out + j, S::load(in + j));
      prefetch(address(in + j) + 4096);
    }
    prefetch(address(in + run.body) + 4096);
    S::store(out + run.body, S::load(in + run.body, run.tail), run.tail);
  }
}

TESSERA_TARGET static void scale(const View<Scalar>& target, Scalar value) {
  const View<Scalar> x = target;
  const Factor factor(value);
  const Run run(x.cols);
  for (Index i = 0; i < x.rows; ++i) {
    Real* row = reals(x.data + i * x.row_step);
    for (Index j = 0; j < run.body; j += lanes) S::store(row + j, factor.times(S::load(row + j), Vector{}));
    S::store(row + run.body, factor.times(S::load(row + run.body, run.tail), Vector{}), run.tail);
  }
}

using Floats __attribute__((vector_size(lanes * sizeof(float)))) = float;

TESSERA_TARGET static void narrow(const View<Single<Scalar>>& target, Real factor,
                                  const View<const Scalar>& source) {
  const View<Single<Scalar>> to = target;
  const View<const Scalar> from = source;
  for (Index i = 0; i < to.rows; ++i) {
    const Real* in = reals(from.data + i * from.row_step);
    auto* out = reinterpret_cast<float*>(to.data + i * to.row_step);
    Index j = 0;
    for (; j + lanes <= to.cols * parts; j += lanes) {
      const Floats floats = __builtin_convertvector(S::load(in + j) * S::broadcast(factor), Floats);
      std::memcpy(out + j, &floats, sizeof floats);
    }
    for (; j < to.cols * parts; ++j) out[j] = static_cast<float>(in[j] * factor);
  }
}

TESSERA_TARGET static void widen(const View<Scalar>& target, Real factor,
                                 const View<const Single<Scalar>>& source) {
  const View<Scalar> to = target;
  const View<const Single<Scalar>> from = source;
  for (Index i = 0; i < to.rows; ++i) {
    const auto* in = reinterpret_cast<const float*>(from.data + i * from.row_step);
    Real* out = reals(to.data + i * to.row_step);
    Index j = 0;
    for (; j + lanes <= to.cols * parts; j += lanes) {
      Floats floats;
      std::memcpy(&floats, in + j, sizeof floats);
      S::store(out + j,
               S::fma(__builtin_convertvector(floats, Vector), S::broadcast(factor), S::load(out + j)));
    }
    for (; j < to.cols * parts; ++j) out[j] += factor * static_cast<Real>(in[j]);
  }
}

TESSERA_TARGET static void transpose(const View<Scalar>& target, const View<const Scalar>& source) {
  const View<Scalar> to = target;
  const View<const Scalar> from = source;
  for (Index i = 0; i < to.rows; i += lanes) {
    const int height = static_cast<int>(std::min<Index>(lanes, to.rows - i));
    for (Index j = 0; j < to.cols; j += lanes) {
      const int width = static_cast<int>(std::min<Index>(lanes, to.cols - j));
      transpose_square(to.block(i, j, height, width), from.block(i, j, height, width));
    }
  }
}

/// At most lanes x lanes. Zipping the two halves of the registers, log2(lanes) times, transposes them.
__attribute__((always_inline)) TESSERA_TARGET static void transpose_square(View<Scalar> to,
                                                                           View<const Scalar> from) {
  if constexpr (is_complex<Scalar>) {
    for (Index i = 0; i < to.rows; ++i) {
      for (Index j = 0; j < to.cols; ++j) to.at(i, j) = from.at(i, j);
    }
  } else {
    const Mask down = S::first(static_cast<int>(to.rows));
    const Mask across = S::first(static_cast<int>(to.cols));
    Vector v[2][std::size_t{lanes}];
    int side = 0;
#pragma GCC unroll 16
    for (int k = 0; k < lanes; ++k)
      v[0][k] = k < to.cols ? S::load(from.data + k * from.col_step, down) : Vector{};
#pragma GCC unroll 4
    for (int span = 1; span < lanes; span *= 2, side = 1 - side) {
#pragma GCC unroll 8
      for (int k = 0; k < lanes; k += 2) {
        v[1 - side][k] = S::zip_low(v[side][k / 2], v[side][(k + lanes) / 2]);
        v[1 - side][k + 1] = S::zip_high(v[side][k / 2], v[side][(k + lanes) / 2]);
      }
    }
#pragma GCC unroll 16
    for (int k = 0; k < lanes; ++k) {
      if (k < to.rows) S::store(to.data + k * to.row_step, v[side][k], across);
    }
  }
}
