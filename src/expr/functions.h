// Functions of the state and the time that are not part of the graph, and their derivatives by
// finite differences. They are costly to call, and can only be called from the main thread.
#pragma once

#include <cstddef>
#include <functional>
#include <map>
#include <memory>
#include <thread>
#include <vector>

namespace ipf {

// An output, counted through all the functions, or its derivative in one or two states.
struct Call {
  int output = 0, first = -1, second = -1;

  int order() const { return second >= 0 ? 2 : first >= 0 ? 1 : 0; }
};

struct CallSlot {
  Call call;
  int slot;
};

// What a function reads besides the state: the time, the step's length, and the covariates at the
// step's start, middle and end.
using Occasion = std::vector<double>;

struct Function {
  // Both matrices are stored by column, and have a row for each point.
  using Evaluate =
      std::function<std::vector<double>(const Occasion& when, const std::vector<double>& points)>;

  Evaluate values;
  Evaluate jacobian;  // at one point, with a row for each output. It may be, or give, nothing.
  // The error in its values, as a change of the states in units of their scales: as it was
  // measured, and over the states' greatest size in those units. Single precision leaves some, and
  // so does a solver's tolerance.
  std::function<std::vector<double>()> measure_rounding;
  int width;
  bool reads_time;
  bool moves;  // whether it is part of the dynamics, and reads the state
};

class Functions {
 public:
  // `scales` has the distance over which each state is uncertain, or 0 if none is known.
  Functions(std::vector<Function> functions, std::vector<double> scales);

  int state_count() const { return static_cast<int>(scales_.size()); }

  // These are about the functions that move the state. `change` gets each, and its number.
  using Change = std::function<Function(int, const Function&)>;
  bool has_dynamics() const;
  std::shared_ptr<Functions> with_dynamics(const Change& change) const;
  // For when their values have changed.
  void forget_dynamics();

  // Each writes `calls`, which are ordered by output, to their slots in `bank`. A null `state` is
  // for functions that read none.
  void point(const std::vector<CallSlot>& calls, const Occasion& when, const double* state,
             double* bank);
  void block(const std::vector<CallSlot>& calls, const Occasion& when, const double* states,
             double* bank, int lanes);

 private:
  using Doubles = std::vector<double>;
  // Stored output by output within a state, or a pair of states.
  struct Expansion {
    Doubles values, slopes, curvatures;
  };

  Doubles evaluate(int function, const Occasion& when, const Doubles& points) const;
  Expansion& expansion(int function, const Occasion& when, const double* state);
  void find_slopes(int function, const Occasion& when, const double* state, Expansion& out);
  void find_curvatures(int function, const Occasion& when, const double* state, Expansion& out);
  Doubles increments(int function, const double* state, int order);

  std::vector<Function> functions_;
  Doubles scales_;
  std::vector<int> owner_, place_;  // of each output: its function, and its column there
  // Solvers return to a point many times, for its value and then its derivatives. For each
  // function, the key is the time and the state.
  std::vector<std::map<Doubles, Expansion>> known_;
  std::vector<Doubles> rounding_;  // of each function, once it is measured
  std::size_t stored_ = 0;
  Doubles key_;
  const std::thread::id thread_ = std::this_thread::get_id();
};

}  // namespace ipf
