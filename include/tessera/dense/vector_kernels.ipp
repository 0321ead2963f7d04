// The entries of `Kernels`, written over `Simd`. kernels.hpp includes this once for each instruction set.
//
// Complex numbers stay interleaved, so a vector holds half as many, and lengths here count reals.

template <class Scalar>
struct VectorKernels {
  using Real = RealOf<Scalar>;
  using S = Simd<Real>;
  using Vector = typename S::Vector;
  using Mask = typename S::Mask;
  static constexpr int lanes = S::lanes;
  static constexpr int parts = is_complex<Scalar> ? 2 : 1;
  static constexpr int max_rows = 8;

  static Kernels<Scalar> table() {
    return {gemm, dots, copy, transpose, scale, narrow, widen, lengths, dot, deflate, forward, rotate};
  }

  static const Real* reals(const Scalar* p) { return reinterpret_cast<const Real*>(p); }
  static Real* reals(Scalar* p) { return reinterpret_cast<Real*>(p); }

  // A prefetch may run past the end of its array, where a pointer may not go.
  static std::uintptr_t address(const void* p) { return reinterpret_cast<std::uintptr_t>(p); }
  __attribute__((always_inline)) static void prefetch(std::uintptr_t at) {
    __builtin_prefetch(reinterpret_cast<const void*>(at), 0, 2);  // NOLINT(performance-no-int-to-ptr)
  }

  /// Hides where a pointer came from. GCC would otherwise work out every address of a tile ahead, and spill
  /// them.
  template <class T>
  __attribute__((always_inline)) static void conceal(T*& pointer) {
    asm("" : "+r"(pointer));
  }

  TESSERA_TARGET static Vector alternate(Real even, Real odd) {
    return S::zip_low(S::broadcast(even), S::broadcast(odd));
  }

  /// A scalar, prepared for multiplying vectors.
  struct Factor {
    Vector real;
    Vector imaginary;

    Factor() = default;
    TESSERA_TARGET explicit Factor(Scalar x)
        : real(S::broadcast(std::real(x))), imaginary(alternate(-std::imag(x), std::imag(x))) {}

    /// x v + w.
    TESSERA_TARGET Vector times(Vector v, Vector w) const {
      if constexpr (is_complex<Scalar>) w = S::fma(imaginary, S::swap_pairs(v), w);
      return S::fma(real, v, w);
    }
  };

  /// A run of numbers as whole vectors up to `body`, and then one more under the mask `tail`.
  struct Run {
    Index body;
    Mask tail;

    TESSERA_TARGET explicit Run(Index size)
        : body((size * parts - 1) / lanes * lanes), tail(S::first(static_cast<int>(size * parts - body))) {}
  };

  static constexpr int tile_rows(int vectors) { return std::min(max_rows, accumulators / (parts * vectors)); }

  /// `count` register tiles of c, one below the other, from row i and real column j. Vectors run along the
  /// rows of b, and single entries of a are broadcast, so a may have any strides and nothing is packed.
  template <int Rows, int Vectors>
  TESSERA_TARGET static void tiles(const Gemm<Scalar>& g, Index i, Index count, Index j, int last_lanes) {
    const Mask tail = S::first(last_lanes);
    const Index a_down = g.a.row_step * parts;
    const Index a_across = g.a.col_step * parts;
    const Index b_down = g.b.row_step * parts;
    // A single row of a meets a streamed b, and many rows are a streamed a themselves.
    const std::uintptr_t ahead = to_size(g.ahead);
    const std::uintptr_t next_step = ahead == 0 ? 0 : Rows * sizeof(Scalar);
    std::uintptr_t next = address(g.a.data) + ahead + to_size(i * g.a.cols) * sizeof(Scalar);
    const Real* a_start = reals(g.a.data) + i * a_down;
    Real* c = reals(g.c.data + i * g.c.row_step) + j;
    for (;;) {
      Vector sum[std::size_t{Rows * parts}][std::size_t{Vectors}];
#pragma GCC unroll 24
      for (int k = 0; k < Rows * parts * Vectors; ++k) sum[k / Vectors][k % Vectors] = Vector{};
      // One pointer for every four rows of a, which the addressing modes can reach from it.
      const Real* a[2] = {a_start, a_start + (Rows > 4 ? 4 * a_down : 0)};
      const Real* b = reals(g.b.data) + j;
      for (Index depth = g.a.cols;;) {
        conceal(a[0]);
        if constexpr (Rows > 4) conceal(a[1]);
        Vector row[std::size_t{Vectors}];
#pragma GCC unroll 4
        for (int v = 0; v < Vectors; ++v) {
          row[v] = v + 1 < Vectors ? S::load(b + Index{v} * lanes) : S::load(b + Index{v} * lanes, tail);
          if (Rows == 1 && ahead != 0) prefetch(address(b + Index{v} * lanes) + ahead);
        }
#pragma GCC unroll 16
        for (int r = 0; r < Rows * parts; ++r) {
          const Vector entry = S::broadcast(a[r / parts / 4][r / parts % 4 * a_down + r % parts]);
#pragma GCC unroll 4
          for (int v = 0; v < Vectors; ++v) sum[r][v] = S::fma(entry, row[v], sum[r][v]);
        }
        prefetch(next);
        if constexpr (Rows * sizeof(Scalar) > 64) prefetch(next + 64);
        next += next_step;
        a[0] += a_across;
        a[1] += a_across;
        b += b_down;
        if (--depth == 0) break;
      }

      const Factor alpha(g.alpha);
      const Index c_down = g.c.row_step * parts;
      const bool adds = g.write == Write::add;
      // All loads come first: one that overlaps the lanes of an earlier masked store would wait for it.
      const Real* in = c;
#pragma GCC unroll 24
      for (int k = 0; k < Rows * Vectors; ++k) {
        const int r = k / Vectors;
        const int v = k % Vectors;
        const Vector product = join(g, sum[r * parts][v], sum[r * parts + parts - 1][v]);
        const Real* at = in + Index{v} * lanes;
        sum[r * parts][v] = alpha.times(product, !adds             ? Vector{}
                                                 : v + 1 < Vectors ? S::load(at)
                                                                   : S::load(at, tail));
        if (v + 1 == Vectors) conceal(in += c_down);
      }
#pragma GCC unroll 8
      for (int r = 0; r < Rows; ++r) {
#pragma GCC unroll 4
        for (int v = 0; v + 1 < Vectors; ++v) S::store(c + Index{v} * lanes, sum[r * parts][v]);
        S::store(c + Index{Vectors - 1} * lanes, sum[r * parts][Vectors - 1], tail);
        conceal(c += c_down);
      }
      if (--count == 0) return;
      a_start += Rows * a_down;
    }
  }

  /// a b from Re(a) b and Im(a) b, with the conjugations that the views ask for.
  TESSERA_TARGET static Vector join(const Gemm<Scalar>& g, Vector by_real, Vector by_imaginary) {
    if constexpr (is_complex<Scalar>) {
      const Real a_sign = g.a.conjugated ? -1 : 1;
      const Real b_sign = g.b.conjugated ? -1 : 1;
      return S::fma(S::swap_pairs(by_imaginary), alternate(-a_sign * b_sign, a_sign),
                    by_real * alternate(1, b_sign));
    } else {
      return by_real;
    }
  }

  using Tiles = void (*)(const Gemm<Scalar>&, Index, Index, Index, int);

  template <int... K>
  static constexpr std::array<Tiles, sizeof...(K)> all_tiles(std::integer_sequence<int, K...> /*shapes*/) {
    return {tiles<std::min(K % max_rows + 1, tile_rows(K / max_rows + 1)), K / max_rows + 1>...};
  }

  /// One strip of c, `Vectors` wide. The last two tiles share their rows evenly, since a thin one would
  /// stall.
  template <int Vectors>
  static void strip(const Gemm<Scalar>& g, Index j, int last_lanes) {
    static constexpr auto shapes = all_tiles(std::make_integer_sequence<int, max_rows * max_vectors>());
    constexpr Index height = tile_rows(Vectors);
    const auto run = [&](Index i, Index rows, Index count) {
      shapes[to_size(Index{Vectors - 1} * max_rows + rows - 1)](g, i, count, j, last_lanes);
    };
    Index whole = g.c.rows / height;
    const Index rest = g.c.rows % height;
    const bool share = whole > 0 && rest > 0 && rest < height / 2;
    if (share) --whole;
    if (whole > 0) run(0, height, whole);
    const Index first = share ? (height + rest) / 2 : rest;
    if (first > 0) run(whole * height, first, 1);
    if (share) run(whole * height + first, height + rest - first, 1);
  }

  static void gemm(const Gemm<Scalar>& g) {
    const Index length = g.c.cols * parts;
    for (Index j = 0; j < length;) {
      const Index left = (length - j + lanes - 1) / lanes;
      const Index vectors = left <= max_vectors ? left : std::min<Index>(max_vectors, (left + 1) / 2);
      const int last_lanes = static_cast<int>(std::min<Index>(lanes, length - j - (vectors - 1) * lanes));
      switch (vectors) {
        case 1: strip<1>(g, j, last_lanes); break;
        case 2: strip<2>(g, j, last_lanes); break;
        case max_vectors: strip<max_vectors>(g, j, last_lanes); break;
        default: strip<3>(g, j, last_lanes);
      }
      j += vectors * lanes;
    }
  }

  /// A sum of products x_i y_i, lane by lane.
  struct Products {
    Vector straight = {};
    Vector crossed = {};

    TESSERA_TARGET void add(Vector x, Vector y) {
      straight = S::fma(x, y, straight);
      if constexpr (is_complex<Scalar>) crossed = S::fma(x, S::swap_pairs(y), crossed);
    }

    /// With x conjugated or not.
    TESSERA_TARGET Scalar total(bool conjugated) const {
      if constexpr (is_complex<Scalar>) {
        const Real sign = conjugated ? -1 : 1;
        return {S::sum(straight * alternate(1, -sign)), S::sum(crossed * alternate(1, sign))};
      } else {
        return S::sum(straight);
      }
    }
  };

  __attribute__((always_inline)) TESSERA_TARGET static Scalar inner(const Real* x, const Real* y,
                                                                    const Run& run, bool conjugated) {
    Products sum;
    sum.add(S::load(x + run.body, run.tail), S::load(y + run.body, run.tail));
    Index i = 0;
    if (run.body >= 8 * lanes) {
      // One chain of sums would wait for each addition.
      Products chains[3];
      for (; i + 4 * lanes <= run.body; i += 4 * lanes) {
        sum.add(S::load(x + i), S::load(y + i));
#pragma GCC unroll 3
        for (Index k = 1; k < 4; ++k)
          chains[k - 1].add(S::load(x + i + k * lanes), S::load(y + i + k * lanes));
      }
      sum.straight += chains[0].straight + (chains[1].straight + chains[2].straight);
      sum.crossed += chains[0].crossed + (chains[1].crossed + chains[2].crossed);
    }
    for (; i < run.body; i += lanes) sum.add(S::load(x + i), S::load(y + i));
    return sum.total(conjugated);
  }

  TESSERA_TARGET static Scalar dot(const Scalar* x, const Scalar* y, Index size) {
    return size == 0 ? Scalar(0) : inner(reals(x), reals(y), Run(size), true);
  }

  TESSERA_TARGET static void dots(const Gemm<Scalar>& product) {
    const Gemm<Scalar> g = product;
    const Run run(g.a.cols);
    const std::size_t fetched = g.ahead == 0 ? 0 : to_size(g.a.cols) * sizeof(Scalar);
    for (Index j = 0; j < g.b.cols; ++j) {
      for (std::size_t at = 0; at < fetched; at += 64)
        prefetch(address(&g.b.at(0, j)) + to_size(g.ahead) + at);
      const Scalar sum = inner(reals(g.a.data), reals(&g.b.at(0, j)), run, g.a.conjugated != g.b.conjugated);
      Scalar& out = g.c.at(0, j);
      out = g.alpha * conj_if(g.b.conjugated, sum) + (g.write == Write::add ? out : Scalar(0));
    }
  }

  /// `deflate` for the columns `which`, side by side so that their sums overlap.
  template <int Count>
  __attribute__((always_inline)) TESSERA_TARGET static void deflate_some(const View<Scalar>& x,
                                                                         const Index* which, const Real* q,
                                                                         Scalar* r, Real* weight) {
    const Run run(x.rows);
    const Vector q_last = S::load(q + run.body, run.tail);
    Real* column[std::size_t{Count}];
    Vector last[std::size_t{Count}];
    Products sums[std::size_t{Count}];
#pragma GCC unroll 4
    for (int k = 0; k < Count; ++k) {
      column[k] = reals(&x.at(0, which[k]));
      last[k] = S::load(column[k] + run.body, run.tail);
      sums[k].add(q_last, last[k]);
    }
    for (Index i = 0; i < run.body; i += lanes) {
#pragma GCC unroll 4
      for (int k = 0; k < Count; ++k) sums[k].add(S::load(q + i), S::load(column[k] + i));
    }
    Factor minus_r[std::size_t{Count}];
    Vector squares[std::size_t{Count}];
#pragma GCC unroll 4
    for (int k = 0; k < Count; ++k) {
      minus_r[k] = Factor(-(r[which[k]] = sums[k].total(true)));
      last[k] = minus_r[k].times(q_last, last[k]);
      squares[k] = last[k] * last[k];
    }
    for (Index i = 0; i < run.body; i += lanes) {
      const Vector direction = S::load(q + i);
#pragma GCC unroll 4
      for (int k = 0; k < Count; ++k) {
        const Vector rest = minus_r[k].times(direction, S::load(column[k] + i));
        S::store(column[k] + i, rest);
        squares[k] = S::fma(rest, rest, squares[k]);
      }
    }
#pragma GCC unroll 4
    for (int k = 0; k < Count; ++k) {
      S::store(column[k] + run.body, last[k], run.tail);
      weight[which[k]] = S::sum(squares[k]);
    }
  }

  TESSERA_TARGET static void deflate(const View<Scalar>& columns, const Scalar* direction, Scalar* r,
                                     Real* weight) {
    const View<Scalar> x = columns;
    Index which[4];
    int count = 0;
    for (Index j = 0; j < x.cols; ++j) {
      r[j] = 0;
      if (weight[j] != 0) which[count++] = j;
      if (count < 4) continue;
      deflate_some<4>(x, which, reals(direction), r, weight);
      count = 0;
    }
    for (int k = 0; k < count; ++k) deflate_some<1>(x, which + k, reals(direction), r, weight);
  }

  TESSERA_TARGET static void forward(const View<const Scalar>& triangle, const View<Scalar>& panel) {
    const View<const Scalar> t = triangle;
    const View<Scalar> x = panel;
    for (Index i = 0; i < x.rows; ++i) {
      const Factor reciprocal(Scalar(1) / t.value(i, i));
      for (Index j = 0; j < x.cols * parts; j += lanes) {
        const Mask mask = S::first(static_cast<int>(std::min<Index>(lanes, x.cols * parts - j)));
        Vector rest = S::load(reals(&x.at(i, 0)) + j, mask);
        for (Index k = 0; k < i; ++k)
          rest = Factor(-t.value(i, k)).times(S::load(reals(&x.at(k, 0)) + j, mask), rest);
        S::store(reals(&x.at(i, 0)) + j, reciprocal.times(rest, Vector{}), mask);
      }
    }
  }

  TESSERA_TARGET static void rotate(Scalar* first, Scalar* second, Index size, Real c, Scalar s) {
    const Vector cosine = S::broadcast(c);
    const Factor to_x(-conj_if(true, s));
    const Factor to_y(s);
    for (Index i = 0; i < size * parts; i += lanes) {
      const Mask mask = S::first(static_cast<int>(std::min<Index>(lanes, size * parts - i)));
      const Vector x = S::load(reals(first) + i, mask);
      const Vector y = S::load(reals(second) + i, mask);
      S::store(reals(first) + i, to_x.times(y, cosine * x), mask);
      S::store(reals(second) + i, to_y.times(x, cosine * y), mask);
    }
  }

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

  /// `lengths` for `Vectors` vectors of each row, from real column j. It reads memory in order, since the
  /// rows are seldom in cache.
  template <int Vectors>
  TESSERA_TARGET static void strip_lengths(const View<const Scalar>& x, Index j, double* result) {
    const Index down = x.row_step * parts;
    const int width = static_cast<int>(std::min<Index>(Vectors * lanes, x.cols * parts - j));
    const Mask tail = S::first(width - (Vectors - 1) * lanes);
    Vector sums[std::size_t{Vectors}];
#pragma GCC unroll 4
    for (int v = 0; v < Vectors; ++v)
      sums[v] = S::broadcast(static_cast<Real>(x.rows) * std::numeric_limits<Real>::min());
    const Real* in = reals(x.data) + j;
    for (Index i = 0; i < x.rows; ++i) {
#pragma GCC unroll 4
      for (int v = 0; v < Vectors; ++v) {
        const Real* at = in + i * down + Index{v} * lanes;
        const Vector row = v + 1 < Vectors ? S::load(at) : S::load(at, tail);
        sums[v] = S::fma(row, row, sums[v]);
        prefetch(address(at) + to_size(32 * down) * sizeof(Real));
      }
    }
    Real roots[std::size_t{Vectors * lanes}];
#pragma GCC unroll 4
    for (int v = 0; v < Vectors; ++v)
      S::store(roots + v * lanes, S::sqrt(is_complex<Scalar> ? sums[v] + S::swap_pairs(sums[v]) : sums[v]));
    for (int k = 0; k < width; k += parts) result[(j + k) / parts] = static_cast<double>(roots[k]);
  }

  static void lengths(const View<const Scalar>& x, double* result) {
    for (Index j = 0; j < x.cols * parts; j += 4 * lanes) {
      switch ((x.cols * parts - j - 1) / lanes) {
        case 0: strip_lengths<1>(x, j, result); break;
        case 1: strip_lengths<2>(x, j, result); break;
        case 2: strip_lengths<3>(x, j, result); break;
        default: strip_lengths<4>(x, j, result);
      }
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
};
