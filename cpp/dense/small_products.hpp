// Many small products, whose rows and matrices lie anywhere in memory.
//
// Consecutive products with the same matrix are done together, as a block that stays in registers.
// Each sum still takes its terms in order, so the bits do not depend on how they are grouped.
#pragma once

#include <array>
#include <span>

#include "core/matrix.hpp"

namespace ttals {

// What the matrices of a batch have in common.
struct MatrixLayout {
  int height;
  int width;
  Count stride = width;    // between rows
  bool is_random = false;  // they come from memory in no order, so are worth fetching ahead
};

// That of a core whose slices are used in no order. A small core stays in cache.
template <class Scalar>
MatrixLayout random_slices(Core<Scalar> core) {
  const Count doubles = core.size * core.outer * core.inner * kParts<Scalar>;
  return {core.outer, core.inner, core.inner, doubles > (1 << 16)};
}

template <class Scalar, bool Adds>
struct RowProduct {
  const Scalar* row;
  const Scalar* matrix;
  Scalar* out;
};
template <class Scalar>
using SetRow = RowProduct<Scalar, false>;  // out = row @ matrix
template <class Scalar>
using AddRow = RowProduct<Scalar, true>;  // out += row @ matrix

// matrix += outer(left, right)
template <class Scalar>
struct AddOuter {
  const Scalar* left;
  const Scalar* right;
  Scalar* matrix;
};

template <class Product>
void compute(std::span<const Product> products, MatrixLayout layout);

// Collects products, and computes them whenever it is full and at its end.
template <class Product>
class ProductQueue {
 public:
  explicit ProductQueue(MatrixLayout layout) : layout_(layout) {}
  ProductQueue(const ProductQueue&) = delete;
  ProductQueue& operator=(const ProductQueue&) = delete;
  ~ProductQueue() { flush(); }

  void push(Product product) {
    products_[count_++] = product;
    if (count_ == products_.size()) flush();
  }

 private:
  void flush() {
    compute<Product>({products_.data(), count_}, layout_);
    count_ = 0;
  }

  MatrixLayout layout_;
  std::size_t count_ = 0;
  std::array<Product, 512> products_;
};

}  // namespace ttals
