// A tape whose lanes are sets of parameters, so that one pass over the data serves them all.
#pragma once

#include <algorithm>
#include <array>
#include <functional>
#include <vector>

#include "model/problem.h"

namespace ipf {

// The parameters of each lane. Those past the last repeat the first.
using LaneParameters = std::vector<const Parameters*>;

// Two banks of packed rows with one layout. A tape reads one and writes to the start of the other.
struct LaneBanks {
  double* operator[](const int i) { return banks[current].data() + std::ptrdiff_t{i} * lanes; }
  double* next() { return banks[1 - current].data(); }
  void swap() { current = 1 - current; }
  void set_both(const int i, const double* values) {
    for (LaneMatrix& bank : banks)
      std::copy_n(values, lanes, bank.data() + std::ptrdiff_t{i} * lanes);
  }

  std::array<LaneMatrix, 2> banks;
  int current = 0, lanes = 0;
};

struct LaneTape {
  LaneTape() = default;

  // `row_of` places each state, noise, adjoint and tangent. The terms that change only with the
  // parameters take rows from `free_row` on, which moves past them.
  LaneTape(const Graph& graph, const NodeIds& outputs,
           const std::function<int(const Node&)>& row_of, int& free_row);

  Tape tape;
  Tape prelude;  // computes those terms from `leaves`
  std::vector<Node> leaves;
  // The number of the parameter that each subscript picks, whose values then take a row.
  Tape subscripts;
  std::vector<int> term_rows, pick_rows;
};

// Each thread needs its own.
class LaneRunner {
 public:
  explicit LaneRunner(const LaneTape& source);

  void forget_parameters() {
    column_ = -1;
    std::fill(held_.begin(), held_.end(), -1);
  }

  // `column` is that of the propagators or the whitenings.
  void run(const Inputs& inputs, int column, const LaneParameters& sets, LaneBanks& banks,
           double* out);

 private:
  void run_prelude(const Inputs& inputs, const LaneParameters& sets, LaneBanks& banks);
  void load_picks(const Inputs& inputs, const LaneParameters& sets, LaneBanks& banks);

  const LaneTape* source_;
  Runner runner_, prelude_, subscripts_;
  std::vector<double> picks_, held_;  // the numbers that are wanted, and those in the rows
  LaneMatrix leaves_, terms_;
  int column_ = -1;
  double step_length_ = kNaN;
};

}  // namespace ipf
