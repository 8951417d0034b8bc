#include "cross/superblock.hpp"

namespace ttals {

PointKey Oracle::key_of(const Point& point, Count begin, Count end) const {
  PointKey key;
  for (Count at = begin; at < end; ++at) key = key + PointKey::of(mode_at(at), point[at]);
  return key;
}

Superblock::Superblock(const Oracle& oracle, Count position, const Points& behind,
                       const Points& ahead)
    : oracle_(oracle), position_(position), behind_(behind), ahead_(ahead) {
  const auto extend = [&](PointKey key, Count at, std::vector<PointKey>& keys) {
    for (Index index = 0; index < oracle.sizes[at]; ++index) {
      keys.push_back(key + PointKey::of(oracle.mode_at(at), index));
    }
  };
  for (const Point& point : behind) extend(oracle.key_of(point, 0, position), position, row_keys_);
  for (const Point& point : ahead) {
    extend(oracle.key_of(point, position + 2, oracle.order()), position + 1, column_keys_);
  }
}

std::optional<Count> Superblock::row_of(const Point& point) const {
  const PointKey key = oracle_.key_of(point, 0, position_ + 1);
  for (Count row = point[position_]; row < rows(); row += row_size()) {
    if (row_keys_[row] == key) return row;
  }
  return std::nullopt;
}

Count Superblock::column_of(const Point& point) {
  const PointKey key = oracle_.key_of(point, position_ + 1, oracle_.order());
  const Count regular = suffixes() * column_size();
  for (Count column = point[position_ + 1]; column < regular; column += column_size()) {
    if (column_keys_[column] == key) return column;
  }
  for (Count column = regular; column < columns(); ++column) {
    if (column_keys_[column] == key) return column;
  }
  added_.push_back(point);
  column_keys_.push_back(key);
  return columns() - 1;
}

template <class Out>
void Superblock::locate(Cell cell, const Out& set_index) const {
  const Point& prefix = behind_[cell.row / row_size()];
  for (Count at = 0; at < position_; ++at) set_index(at, prefix[at]);
  set_index(position_, static_cast<Index>(cell.row % row_size()));
  const Count added = cell.column - suffixes() * column_size();
  const Point& suffix = added < 0 ? ahead_[cell.column / column_size()] : added_[added];
  for (Count at = position_ + 1; at < oracle_.order(); ++at) set_index(at, suffix[at]);
  if (added < 0) set_index(position_ + 1, static_cast<Index>(cell.column % column_size()));
}

Point Superblock::point_at(Cell cell) const {
  Point point(oracle_.order());
  locate(cell, [&](Count at, Index index) { point[at] = index; });
  return point;
}

template <class Scalar>
std::vector<Scalar> Superblock::values(Count count,
                                       const std::function<Cell(Count)>& cell_at) const {
  std::vector<PointKey> keys(count);
  for (Count at = 0; at < count; ++at) keys[at] = key_at(cell_at(at));
  const auto locate_in_tensor = [&](Count wanted, Count* indices) {
    locate(cell_at(wanted), [&](Count at, Index index) { indices[oracle_.mode_at(at)] = index; });
  };
  return oracle_.cache.fetch<Scalar>(keys, locate_in_tensor, oracle_.function);
}
template std::vector<double> Superblock::values(Count, const std::function<Cell(Count)>&) const;
template std::vector<Complex> Superblock::values(Count, const std::function<Cell(Count)>&) const;

}  // namespace ttals
