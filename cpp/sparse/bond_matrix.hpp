// A sparse tensor cut at one bond: a matrix of its distinct prefixes by its distinct suffixes.
#pragma once

#include <vector>

#include "core/matrix.hpp"
#include "sparse/entries.hpp"
#include "trie/trie.hpp"

namespace ttals {

// Canonical entries are already in row order, so it borrows their values and adds 4 bytes each.
class BondMatrix {
 public:
  // The first `bond` modes make the prefixes.
  BondMatrix(const Entries& entries, int bond);

  bool is_complex() const { return are_complex(values_); }
  const Trie& prefixes() const { return prefixes_; }
  const Trie& suffixes() const { return suffixes_; }

  // (prefix leaves, R) out = matrix @ (suffix leaves, R) rows. `Scalar` must hold the values.
  template <class Scalar>
  void multiply(MatrixIn<Scalar> rows, MatrixOut<Scalar> out) const;

 private:
  friend class TransposedBondMatrix;

  template <class Value>
  void multiply_by(const Value* values, MatrixIn<Value> rows, MatrixOut<Value> out) const;

  Values values_;
  Buffer<Count> row_starts_;
  Trie prefixes_;  // with a leaf for each row
  Trie suffixes_;  // with a leaf for each entry
};

// A copy of the entries, dealt into strips of columns that one thread each adds into. Within a
// strip they stay in row order, so the sums do not depend on how many strips there are.
class TransposedBondMatrix {
 public:
  explicit TransposedBondMatrix(const BondMatrix& matrix);

  bool is_complex() const { return entries_.index() == 1; }
  Count prefixes() const { return prefixes_; }
  Count suffixes() const { return bounds_.back(); }

  // (suffix leaves, R) out = matrix.T @ (prefix leaves, R) rows
  template <class Scalar>
  void multiply(MatrixIn<Scalar> rows, MatrixOut<Scalar> out) const;

 private:
  template <class Value>
  struct Entry {
    Node prefix;
    Node suffix;
    Value value;
  };

  template <class Value>
  void multiply_by(const Entry<Value>* entries, MatrixIn<Value> rows, MatrixOut<Value> out) const;

  Count prefixes_;
  std::vector<Count> bounds_;  // of each strip among the suffixes
  std::vector<Count> starts_;  // of each strip among the entries
  std::variant<Buffer<Entry<double>>, Buffer<Entry<Complex>>> entries_;
};

}  // namespace ttals
