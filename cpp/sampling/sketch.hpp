// The drawn rows of one core's least-squares problem.
#pragma once

#include "sampling/chain.hpp"

namespace ttals {

struct DesignRow {
  Node major;
  Node minor;
  Count draw;           // the first that gave this row
  double gram_weight;   // weight * |a|^2, as the chains' rows are kept at unit length
  double fibre_weight;  // weight * |a|
};

// A design row is kron(l, r), for rows l and r of the two chains. The normal equations need its
// conjugate, which is called a here. Drawn c times out of J with probability
// p = |a|^2 / (left rank * right rank), it has the weight c / (J p).
//
// Repeated draws are merged. Rows are grouped by the side with fewer distinct rows, the "major"
// one, so that sums over them can factor that side out.
template <class Scalar>
class Sketch {
 public:
  // Both chains are listed from their end of the train, and may have factored cores. `indices` is
  // (modes, count), in the tensor's order without the free mode, and must outlive the sketch.
  Sketch(std::span<const Core<Scalar>> left, std::span<const Core<Scalar>> right,
         const Index* indices, Count count);

  // Makes it the sketch of a factor's problem. The design rows become conj(basis) @ a, for a
  // `basis` of (s, left rank * right rank) with orthonormal rows, and must have been drawn by those
  // rows' own leverage scores. The left rank is then 1, and the right rank s.
  void reduce(MatrixIn<Scalar> basis);

  Count size() const { return rows_.size(); }
  const DesignRow& operator[](Count row) const { return rows_[row]; }

  int mode() const { return mode_; }
  const Columns& columns() const { return columns_; }
  Index index(Count row, Count column) const { return columns_[column].indices[rows_[row].draw]; }

  bool major_is_left() const { return left_.norms.size() <= right_.norms.size(); }
  const ChainRows<Scalar>& major() const { return major_is_left() ? left_ : right_; }
  const ChainRows<Scalar>& minor() const { return major_is_left() ? right_ : left_; }
  int left_rank() const { return left_.rank; }
  int right_rank() const { return right_.rank; }
  Count unknowns() const { return Count{left_.rank} * right_.rank; }

  // (unknowns, unknowns) out = the sum of weight * outer(conj(a), a) over the rows [begin, end)
  void gram(Count begin, Count end, MatrixOut<Scalar> out) const;

  // out = weight * a, for each of the listed rows
  void weighted_rows(std::span<const Count> rows, MatrixOut<Scalar> out) const;

  // (s, unknowns) out = the sum of weight * outer(matrix @ conj(a), a) over the rows [begin, end).
  // That is matrix @ gram, at s R for each row, where the Gram matrix would take R^4 numbers.
  void times_gram(MatrixIn<Scalar> matrix, Count begin, Count end, MatrixOut<Scalar> out) const;

  // (s, unknowns) out = the sum of weight * outer(vectors[row - begin], a). It overwrites
  // `vectors`.
  void sum_with(MatrixOut<Scalar> vectors, Count begin, MatrixOut<Scalar> out) const;

 private:
  struct Groups;

  Groups groups_of(Count begin, Count end) const;
  Count unknown_at(Count major_place, Count minor_place) const;
  Buffer<Scalar> times_directions(MatrixIn<Scalar> matrix, const Groups& groups) const;
  void sum_with_directions(MatrixIn<Scalar> vectors, const Groups& groups,
                           MatrixOut<Scalar> out) const;
  void merge_draws(Count count);
  void unpack_gram(const Matrix<double>& packed, MatrixOut<Scalar> out) const;

  int mode_;
  Columns columns_;
  ChainRows<Scalar> left_, right_;
  Buffer<DesignRow> rows_;
};

}  // namespace ttals
