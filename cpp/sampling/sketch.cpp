#include "sampling/sketch.hpp"

#include "core/hermitian.hpp"
#include "core/partition.hpp"
#include "dense/bilinear.hpp"
#include "dense/multiply.hpp"
#include "dense/small_products.hpp"
#include "keys/numbering.hpp"
#include "keys/sort.hpp"

namespace ttals {
namespace {

constexpr Count kRowsPerTask = 2048;
constexpr Count kLargestGroup = 256;  // rows, in a Gram matrix's sum

// Rows that lie a power of two apart would evict each other from the cache.
template <class Scalar>
Count packed_length(int rank) {
  const Count size = triangle_size<Scalar>(rank);
  return size % 64 == 0 ? size + 8 : size;
}

// For each group of rows from `first` on, packs the outer product of its major row and the
// weighted sum of those of its minor rows.
template <class Scalar>
void pack_groups(const Sketch<Scalar>& sketch, const Buffer<Count>& groups, Count first,
                 MatrixOut<double> majors, MatrixOut<double> minors) {
  const ChainRows<Scalar>& minor = sketch.minor();
  parallel_blocks(majors.rows(), 16, [&](Count begin, Count end) {
    Buffer<Scalar> sum(Count{minor.rank} * minor.rank);
    OwnedMatrix<Scalar> weighted(kLargestGroup, minor.rank);
    std::array<AddOuter<Scalar>, kLargestGroup> products;
    for (Count at = begin; at < end; ++at) {
      const Count group = first + at;
      const Count count = groups[group + 1] - groups[group];
      for (Count row = 0; row < count; ++row) {
        const DesignRow& design = sketch[groups[group] + row];
        const Scalar* direction = minor.row(design.minor);
        parts_of(weighted.out()).row(row) =
            design.gram_weight * parts_of(MatrixIn<Scalar>(direction, 1, minor.rank));
        products[row] = {direction, weighted.row(row), sum.data()};
      }
      conjugate_in_place(weighted.row(0), count * minor.rank);
      std::fill(sum.begin(), sum.end(), 0.0);
      compute<AddOuter<Scalar>>(std::span(products).first(count), {minor.rank, minor.rank});
      conjugate_in_place(sum.data(), sum.size());
      pack_triangle(sum.data(), minor.rank, 1.0, &minors(at, 0));
      pack_outer(sketch.major().row(sketch[groups[group]].major), sketch.major().rank,
                 &majors(at, 0));
    }
  });
}

}  // namespace

template <class Scalar>
Sketch<Scalar>::Sketch(std::span<const Core<Scalar>> left, std::span<const Core<Scalar>> right,
                       const Index* indices, Count count)
    : mode_(static_cast<int>(left.size())) {
  const auto add_column = [&](const Core<Scalar>& core) {
    columns_.push_back({indices + std::ssize(columns_) * count, core.size});
  };
  std::for_each(left.begin(), left.end(), add_column);
  std::for_each(right.rbegin(), right.rend(), add_column);
  left_ = chain_rows(left, {columns_.begin(), columns_.begin() + mode_}, count);
  right_ = chain_rows(right, {columns_.rbegin(), columns_.rend() - mode_}, count);
  for (ChainRows<Scalar>* rows : {&left_, &right_}) {
    conjugate_in_place(rows->directions.data(), rows->directions.size());
  }
  merge_draws(count);
}

template <class Scalar>
void Sketch<Scalar>::merge_draws(Count count) {
  const ChainRows<Scalar>& high = major();
  const ChainRows<Scalar>& low = minor();
  const int shift = bits_for(low.norms.size());
  Buffer<Key> pairs(count);
  parallel_blocks(count, 4 * kRowsPerTask, [&](Count begin, Count end) {
    for (Count at = begin; at < end; ++at) {
      pairs[at] = Key{high.row_of[at]} << shift | low.row_of[at];
    }
  });
  const auto sorted =
      sort_with_positions(std::move(pairs), {0, shift + bits_for(high.norms.size())});
  const auto repeats =
      find_runs(count, [&](Count at) { return sorted.keys[at] != sorted.keys[at - 1]; });

  rows_ = Buffer<DesignRow>(repeats.size() - 1);
  const double per_draw = static_cast<double>(unknowns()) / static_cast<double>(count);
  parallel_blocks(size(), kRowsPerTask, [&](Count begin, Count end) {
    for (Count row = begin; row < end; ++row) {
      const Key pair = sorted.keys[repeats[row]];
      const auto major = static_cast<Node>(pair >> shift);
      const auto minor = static_cast<Node>(pair & ((Key{1} << shift) - 1));
      const double weight = per_draw * static_cast<double>(repeats[row + 1] - repeats[row]);
      rows_[row] = {major, minor, sorted.payload[repeats[row]], weight,
                    weight / high.norms[major] / low.norms[minor]};
    }
  });
}

// The sum of kron(conj(l) l^T, conj(r) r^T) is, entry for entry, the product of two tall matrices
// whose rows are those triangles, with one row for each group.
template <class Scalar>
void Sketch<Scalar>::gram(Count begin, Count end, MatrixOut<Scalar> out) const {
  auto groups = find_runs(end - begin, [rows = rows_.data() + begin](Count row) {
    return rows[row].major != rows[row - 1].major || row % kLargestGroup == 0;
  });
  for (Count& start : groups) start += begin;
  const Count height = packed_length<Scalar>(major().rank);
  const Count width = packed_length<Scalar>(minor().rank);
  const Count batch =
      std::min(groups.size() - 1, std::max<Count>(1024, (1 << 22) / (height + width)));
  Buffer<double> majors(batch * height, 0.0);
  Buffer<double> minors(batch * width, 0.0);
  Matrix<double> packed = Matrix<double>::Zero(height, width);
  Matrix<double> product(height, width);
  for (Count first = 0; first < groups.size() - 1; first += batch) {
    const Count count = std::min(batch, groups.size() - 1 - first);
    pack_groups(*this, groups, first, {majors.data(), count, height},
                {minors.data(), count, width});
    multiply<double>(StridedMatrix::of<double>({majors.data(), count, height}).transposed(),
                     {minors.data(), count, width}, {product.data(), height, width});
    packed += product;
  }
  unpack_gram(packed, out);
}

template <class Scalar>
void Sketch<Scalar>::unpack_gram(const Matrix<double>& packed, MatrixOut<Scalar> out) const {
  const Count right_rank = right_.rank;
  parallel_blocks(unknowns(), 32, [&](Count begin, Count end) {
    for (Count row = begin; row < end; ++row) {
      for (Count l = 0; l < left_.rank; ++l) {
        const TrianglePlace left = triangle_place<Scalar>(left_.rank, row / right_rank, l);
        for (Count r = 0; r < right_rank; ++r) {
          const TrianglePlace right = triangle_place<Scalar>(right_rank, row % right_rank, r);
          out(row, l * right_rank + r) = major_is_left() ? kron_entry<Scalar>(packed, left, right)
                                                         : kron_entry<Scalar>(packed, right, left);
        }
      }
    }
  });
}

template <class Scalar>
void Sketch<Scalar>::weighted_rows(std::span<const Count> rows, MatrixOut<Scalar> out) const {
  parallel_blocks(out.rows(), 256, [&](Count begin, Count end) {
    for (Count at = begin; at < end; ++at) {
      const DesignRow& row = rows_[rows[at]];
      const Scalar* l = left_.row(major_is_left() ? row.major : row.minor);
      const Scalar* r = right_.row(major_is_left() ? row.minor : row.major);
      for (Count a = 0, length = right_.rank; a < left_.rank; ++a) {
        const Scalar factor = row.fibre_weight * l[a];
        Scalar* segment = &out(at, a * length);
        for (Count b = 0; b < length; ++b) segment[b] = times(factor, r[b]);
      }
    }
  });
}

// Some rows, in runs that share their major row.
template <class Scalar>
struct Sketch<Scalar>::Groups {
  Buffer<Count> starts;
  Buffer<Scalar> majors;  // the direction for each run
  Buffer<Index> minors;   // the number for each row
  int major_rank;
  const ChainRows<Scalar>* minor;

  MatrixIn<Scalar> firsts() const { return {majors.data(), starts.size() - 1, major_rank}; }
  PairRuns<Scalar> pairs() const {
    return {starts, minor->directions.data(), minor->rank, minors.data()};
  }
};

template <class Scalar>
auto Sketch<Scalar>::groups_of(Count begin, Count end) const -> Groups {
  const DesignRow* rows = rows_.data() + begin;
  const int rank = major().rank;
  Groups groups{
      find_runs(end - begin, [rows](Count row) { return rows[row].major != rows[row - 1].major; }),
      {},
      Buffer<Index>(end - begin),
      rank,
      &minor()};
  groups.majors = Buffer<Scalar>((groups.starts.size() - 1) * rank);
  parallel_runs(groups.starts, kRowsPerTask, [&](Count first, Count last) {
    for (Count run = first; run < last; ++run) {
      std::copy_n(major().row(rows[groups.starts[run]].major), rank, &groups.majors[run * rank]);
    }
    for (Count row = groups.starts[first]; row < groups.starts[last]; ++row) {
      groups.minors[row] = static_cast<Index>(rows[row].minor);
    }
  });
  return groups;
}

template <class Scalar>
Count Sketch<Scalar>::unknown_at(Count major_place, Count minor_place) const {
  return major_is_left() ? major_place * right_.rank + minor_place
                         : minor_place * right_.rank + major_place;
}

// (rows, s): conj(matrix) @ a, for design rows of unit length.
template <class Scalar>
Buffer<Scalar> Sketch<Scalar>::times_directions(MatrixIn<Scalar> matrix,
                                                const Groups& groups) const {
  const int length = static_cast<int>(matrix.rows());
  OwnedMatrix<Scalar> array(unknowns(), length);  // (minor rank, major rank, s)
  for (Count row = 0; row < unknowns(); ++row) {
    const Count unknown = unknown_at(row % major().rank, row / major().rank);
    for (int s = 0; s < length; ++s) array.row(row)[s] = conjugate(matrix(s, unknown));
  }
  Buffer<Scalar> products(groups.minors.size() * length);
  Bilinear<Scalar>({array.row(0), minor().rank, major().rank, length})
      .multiply(groups.firsts(), groups.pairs(), {products.data(), groups.minors.size(), length});
  return products;
}

template <class Scalar>
void Sketch<Scalar>::sum_with_directions(MatrixIn<Scalar> vectors, const Groups& groups,
                                         MatrixOut<Scalar> out) const {
  const OwnedMatrix<Scalar> sums = sum_of_outer_products(groups.firsts(), groups.pairs(), vectors);
  const MatrixIn<Scalar> total = sums.in();
  for (Count row = 0; row < total.rows(); ++row) {  // of (minor rank, s)
    for (Count column = 0; column < total.cols(); ++column) {
      out(row % out.rows(), unknown_at(column, row / out.rows())) = total(row, column);
    }
  }
}

// The new row is d |a|, where d = conj(basis) @ a / |a|. Its chance is |d|^2 |a|^2 / s.
template <class Scalar>
void Sketch<Scalar>::reduce(MatrixIn<Scalar> basis) {
  const int rank = static_cast<int>(basis.rows());
  ChainRows<Scalar> reduced{
      rank, times_directions(basis, groups_of(0, size())), Buffer<double>(size()), {}};
  MatrixOut<double> directions(parts_of(reduced.directions.data()), size(), kParts<Scalar> * rank);
  const double share = static_cast<double>(rank) / static_cast<double>(unknowns());
  parallel_blocks(size(), kRowsPerTask, [&](Count begin, Count end) {
    for (Count at = begin; at < end; ++at) {
      DesignRow& row = rows_[at];
      const double length = directions.row(at).norm();
      const double inverse = length > 0 ? 1 / length : 0.0;
      directions.row(at) *= inverse;
      reduced.norms[at] = length * major().norms[row.major] * minor().norms[row.minor];
      row = {0, static_cast<Node>(at), row.draw, share * row.gram_weight,
             share * row.fibre_weight * inverse};
    }
  });
  left_ = chain_rows<Scalar>({}, {}, 0);
  right_ = std::move(reduced);
}

template <class Scalar>
void Sketch<Scalar>::times_gram(MatrixIn<Scalar> matrix, Count begin, Count end,
                                MatrixOut<Scalar> out) const {
  const Groups groups = groups_of(begin, end);
  Buffer<Scalar> products = times_directions(matrix, groups);
  MatrixOut<Scalar> vectors(products.data(), end - begin, matrix.rows());
  parallel_blocks(vectors.rows(), kRowsPerTask, [&](Count first, Count last) {
    for (Count at = first; at < last; ++at)
      parts_of(vectors).row(at) *= rows_[begin + at].gram_weight;
    conjugate_in_place(&vectors(first, 0), (last - first) * vectors.cols());
  });
  sum_with_directions({vectors.data(), vectors.rows(), vectors.cols()}, groups, out);
}

template <class Scalar>
void Sketch<Scalar>::sum_with(MatrixOut<Scalar> vectors, Count begin, MatrixOut<Scalar> out) const {
  parallel_blocks(vectors.rows(), kRowsPerTask, [&](Count first, Count last) {
    for (Count at = first; at < last; ++at)
      parts_of(vectors).row(at) *= rows_[begin + at].fibre_weight;
  });
  sum_with_directions({vectors.data(), vectors.rows(), vectors.cols()},
                      groups_of(begin, begin + vectors.rows()), out);
}

template class Sketch<double>;
template class Sketch<Complex>;

}  // namespace ttals
