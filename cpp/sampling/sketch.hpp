// The drawn rows of one core's least-squares problem.
#pragma once

#include "sampling/chain.hpp"

namespace ttals {

// A design row is a = kron(l, r), for rows l and r of the two chains. Drawn c times out of J with
// probability p = |a|^2 / (left rank * right rank), it has the weight c / (J p).
//
// Repeated draws are merged. Rows are grouped by the side with fewer distinct rows, the "major"
// one, so that sums over them can factor that side out.
class Sketch {
 public:
  struct DesignRow {
    Node major;
    Node minor;
    Count draw;           // the first that gave this row
    double gram_weight;   // weight * |a|^2, as the chains' rows are kept at unit length
    double fibre_weight;  // weight * |a|
  };

  // Both chains are listed from their end of the train. `indices` is (modes, count), in the
  // tensor's order without the free mode, and must outlive the sketch.
  Sketch(std::span<const Core> left, std::span<const Core> right, const Index* indices,
         Count count);

  Count size() const { return rows_.size(); }
  const DesignRow& operator[](Count row) const { return rows_[row]; }

  int mode() const { return mode_; }
  const Columns& columns() const { return columns_; }
  Index index(Count row, Count column) const { return columns_[column].indices[rows_[row].draw]; }

  bool major_is_left() const { return left_.norms.size() <= right_.norms.size(); }
  const ChainRows& major() const { return major_is_left() ? left_ : right_; }
  const ChainRows& minor() const { return major_is_left() ? right_ : left_; }
  Count unknowns() const { return Count{left_.rank} * right_.rank; }

  // (unknowns, unknowns) out = the sum of weight * outer(a, a) over the rows [begin, end)
  void gram(Count begin, Count end, MatrixOut out) const;

  // out = weight * a, for each of the listed rows
  void weighted_rows(std::span<const Count> rows, MatrixOut out) const;

 private:
  void merge_draws(Count count);
  void unpack_gram(const Matrix& packed, MatrixOut out) const;

  int mode_;
  Columns columns_;
  ChainRows left_, right_;
  Buffer<DesignRow> rows_;
};

}  // namespace ttals
