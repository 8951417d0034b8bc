// The innermost part of a dense product: tiles times a thin factor, summed in registers.
#pragma once

#include "core/buffer.hpp"
#include "dense/strided.hpp"

namespace ttals {

constexpr Count kTileUnit = 16;  // rows that the kernels take without a remainder

// The sums for one block of output rows.
class TileSums {
 public:
  // Tiles are (rows, steps) if `row_major`, and (steps, rows) if not.
  TileSums(Count rows, int rank, bool row_major);

  // `thin` has a row for each step, padded to whole vectors.
  void add(const Tile& tile, const double* thin);

  // (rows, padded rank)
  Buffer<double> finish() &&;

 private:
  Count rows_;
  int rank_;
  Count stride_;
  bool row_major_;
  // Where the tile's lines run along the output, vectors do too, and no lane is lost to padding.
  // The first `turned_rows_` rows are summed that way.
  Count turned_rows_;
  Buffer<double> turned_;  // (rank, turned rows)
  Buffer<double> sums_;
};

}  // namespace ttals
