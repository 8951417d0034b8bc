// A matrix that lies in someone else's memory, in any layout and element type.
#pragma once

#include <cstddef>

#include "core/matrix.hpp"

namespace ttals {

// Positions along an axis are in the order in which they are best read from memory.
struct Axis {
  Count size = 1;
  Count stride = 0;                // in bytes, unless there are offsets
  const Count* offsets = nullptr;  // in bytes, for each position
  const Count* labels = nullptr;   // each position's row in an operand, if not the same number

  Count offset(Count at) const { return offsets != nullptr ? offsets[at] : at * stride; }
  Count label(Count at) const { return labels != nullptr ? labels[at] : at; }
};

// Converts the elements at positions [first, first + count) of an axis that starts at `line`.
// The same positions from `next_line` will be read next.
using Reader = void (*)(const std::byte* line, const std::byte* next_line, const Axis& axis,
                        Count first, Count count, double* out);

// `kind` is NumPy's: b, i, u or f. `swapped` says that the byte order is not this machine's.
Reader reader_for(char kind, int bytes, bool swapped);

// A block of doubles whose lines are contiguous.
using Tile = Eigen::Map<const Matrix, 0, Eigen::OuterStride<>>;

struct StridedMatrix {
  const std::byte* data;
  Reader read;
  Axis rows;
  Axis columns;

  static StridedMatrix of(MatrixIn matrix);
  StridedMatrix transposed() const { return {data, read, columns, rows}; }

  // Whether neighbours in a row are closer in memory than neighbours in a column.
  bool is_row_major() const;

  // The block itself if it is made of doubles, or else a copy in `buffer`.
  Tile tile(Range row_range, Range column_range, double* buffer) const;
};

}  // namespace ttals
