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

// `kind` is NumPy's: b, i, u or f. A complex element is read as two of its parts' type.
// `swapped` says that the byte order is not this machine's.
Reader reader_for(char kind, int bytes, bool swapped);

// A block of doubles whose lines are contiguous.
using Tile = Eigen::Map<const Matrix<double>, 0, Eigen::OuterStride<>>;

struct StridedMatrix {
  const std::byte* data;
  Reader read;
  Axis rows;
  Axis columns;
  Count to_imaginary = 0;  // bytes from an element's real part to its imaginary one, if it has one

  template <class Scalar>
  static StridedMatrix of(MatrixIn<Scalar> matrix);
  StridedMatrix transposed() const { return {data, read, columns, rows, to_imaginary}; }
  bool is_complex() const { return to_imaginary != 0; }

  // Whether neighbours in a row are closer in memory than neighbours in a column.
  bool is_row_major() const;

  // Of a real matrix: the block itself if it is made of doubles, or else a copy in `buffer`.
  Tile tile(Range row_range, Range column_range, double* buffer) const;
};

// A complex matrix as a real one, which has two columns for each: the real and imaginary parts.
class StridedParts {
 public:
  explicit StridedParts(const StridedMatrix& complex);

  const StridedMatrix& matrix() const { return matrix_; }

 private:
  Buffer<Count> offsets_, labels_;
  StridedMatrix matrix_;
};

}  // namespace ttals
