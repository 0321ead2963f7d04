// Members of `VectorKernels`: the matrix product, in register tiles.

static constexpr int tile_rows(int vectors) { return std::min(max_rows, accumulators / (parts * vectors)); }

/// The height of the tile that does `rows` rows, by doing some twice. Each height costs compile time, so
/// there is none of 5 or 7, and few with under eight sums: those would wait for each addition, and be no
/// faster.
static constexpr int height_for(int rows, int vectors) {
  if (rows == 1) return 1;
  const int busy = std::min(4, (8 + parts * vectors - 1) / (parts * vectors));
  const int height = rows <= 4 ? std::max(rows, busy) : parts * vectors == 1 ? 8 : (rows + 1) / 2 * 2;
  return std::min(height, tile_rows(vectors));
}

/// A single row has registers to spare, and needs many sums under way to hide the time that each takes.
static constexpr int row_vectors = std::max(max_vectors, max_row_sums / parts);

alignas(64) static constexpr Real zero_row[std::size_t{row_vectors} * lanes] = {};

/// A row of a tile: `Vectors` vectors, of which the last has `last_lanes` numbers. Where a mask would cost
/// time and a register, that one steps back over its neighbour instead, and both hold the same there.
template <int Vectors>
struct TileRow {
  static constexpr bool is_masked = has_free_masks || Vectors == 1;
  Mask tail;
  Index last;

  TESSERA_TARGET explicit TileRow(int last_lanes)
      : tail(S::first(last_lanes)), last((Vectors - 1) * lanes - (is_masked ? 0 : lanes - last_lanes)) {}

  __attribute__((always_inline)) TESSERA_TARGET Vector load(const Real* row, Index v) const {
    if (v + 1 < Vectors) return S::load(row + v * lanes);
    return is_masked ? S::load(row + last, tail) : S::load(row + last);
  }
  __attribute__((always_inline)) TESSERA_TARGET void store(Real* row, Index v, Vector x) const {
    if (v + 1 < Vectors) return S::store(row + v * lanes, x);
    return is_masked ? S::store(row + last, x, tail) : S::store(row + last, x);
  }
};

/// `count` register tiles of c, one below the other, from row i and real column j. Vectors run along the
/// rows of b, and single entries of a are broadcast, so a may have any strides and nothing is packed. Where
/// a tile has fewer `rows` than `Rows`, its lower half steps back over its upper one.
template <int Rows, int Vectors>
TESSERA_TARGET static void tiles(const Gemm<Scalar>& g, Index i, Index rows, Index count, Index j,
                                 int last_lanes) {
  constexpr int upper = (Rows + 1) / 2;
  const TileRow<Vectors> tile_row(last_lanes);
  const Index a_down = g.a.row_step * parts;
  const Index a_across = g.a.col_step * parts;
  const Index b_down = g.b.row_step * parts;
  // A single row of a meets a streamed b, and many rows are a streamed a themselves.
  const std::uintptr_t ahead = to_size(g.ahead);
  const std::uintptr_t next_step = ahead == 0 ? 0 : to_size(rows) * sizeof(Scalar);
  std::uintptr_t next = address(g.a.data) + ahead + to_size(i * g.a.cols) * sizeof(Scalar);
  const Real* a_start = reals(g.a.data) + i * a_down;
  Real* c = reals(g.c.data + i * g.c.row_step) + j;
  for (;;) {
    Vector sum[std::size_t{Rows} * parts][std::size_t{Vectors}];
#pragma GCC unroll 24
    for (int k = 0; k < Rows * parts * Vectors; ++k) sum[k / Vectors][k % Vectors] = Vector{};
    // One pointer for each half, whose rows the addressing modes can reach from it.
    const Real* a[2] = {a_start, a_start + (Rows > 1 ? rows - (Rows - upper) : 0) * a_down};
    const Real* b = reals(g.b.data) + j;
    for (Index depth = g.a.cols;;) {
      conceal(a[0]);
      if constexpr (Rows > 1) conceal(a[1]);
      Vector row[std::size_t{Vectors}];
#pragma GCC unroll 8
      for (int v = 0; v < Vectors; ++v) {
        row[v] = tile_row.load(b, v);
        if (Rows == 1 && ahead != 0) prefetch(address(b + Index{v} * lanes) + ahead);
      }
#pragma GCC unroll 16
      for (int r = 0; r < Rows * parts; ++r) {
        const Vector entry = S::broadcast(a[r / parts / upper][r / parts % upper * a_down + r % parts]);
#pragma GCC unroll 8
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
    // To assign is to add to a row of zeros. A branch for each register would take long to compile.
    const bool adds = g.write == Write::add;
    const Index in_down = adds ? c_down : 0;
    // All loads come first: one that overlaps the lanes of an earlier masked store would wait for it.
    const Real* in = adds ? c : zero_row;
#pragma GCC unroll 24
    for (int k = 0; k < Rows * Vectors; ++k) {
      const int r = k / Vectors;
      const int v = k % Vectors;
      const Vector product = join(g, sum[r * parts][v], sum[r * parts + parts - 1][v]);
      sum[r * parts][v] = alpha.times(product, tile_row.load(in, v));
      if (v + 1 == Vectors) conceal(in += r + 1 == upper ? (1 + rows - Rows) * in_down : in_down);
    }
#pragma GCC unroll 8
    for (int r = 0; r < Rows; ++r) {
#pragma GCC unroll 8
      for (int v = 0; v < Vectors; ++v) tile_row.store(c, v, sum[r * parts][v]);
      conceal(c += r + 1 == upper ? (1 + rows - Rows) * c_down : c_down);
    }
    if (--count == 0) return;
    a_start += rows * a_down;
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

using Tiles = void (*)(const Gemm<Scalar>&, Index, Index, Index, Index, int);

template <int... K>
static constexpr std::array<Tiles, sizeof...(K)> all_tiles(std::integer_sequence<int, K...> /*shapes*/) {
  return {tiles<height_for(K % max_rows + 1, K / max_rows + 1), K / max_rows + 1>...};
}

/// One strip of c, `Vectors` wide. The last two tiles share their rows evenly, since a thin one would
/// stall.
template <int Vectors>
static void strip(const Gemm<Scalar>& g, Index j, int last_lanes) {
  static constexpr auto shapes = all_tiles(std::make_integer_sequence<int, max_rows * max_vectors>());
  constexpr Index height = tile_rows(Vectors);
  const auto run = [&](Index i, Index rows, Index count) {
    shapes[to_size(Index{Vectors - 1} * max_rows + rows - 1)](g, i, rows, count, j, last_lanes);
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

template <int... K>
static constexpr std::array<Tiles, sizeof...(K)> all_rows(std::integer_sequence<int, K...> /*widths*/) {
  return {tiles<1, K + 1>...};
}

static void gemm(const Gemm<Scalar>& g) {
  static constexpr auto rows = all_rows(std::make_integer_sequence<int, row_vectors>());
  const Index length = g.c.cols * parts;
  const Index widest = g.c.rows == 1 ? row_vectors : max_vectors;
  for (Index j = 0; j < length;) {
    const Index left = (length - j + lanes - 1) / lanes;
    const Index vectors = left <= widest ? left : std::min(widest, (left + 1) / 2);
    const int last_lanes = static_cast<int>(std::min<Index>(lanes, length - j - (vectors - 1) * lanes));
    switch (g.c.rows == 1 ? 0 : vectors) {
      case 0: rows[to_size(vectors - 1)](g, 0, 1, 1, j, last_lanes); break;
      case 1: strip<1>(g, j, last_lanes); break;
      case 2: strip<2>(g, j, last_lanes); break;
      case max_vectors: strip<max_vectors>(g, j, last_lanes); break;
      default: strip<3>(g, j, last_lanes);
    }
    j += vectors * lanes;
  }
}
