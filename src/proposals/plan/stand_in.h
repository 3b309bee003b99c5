// Linear stand-ins for the user's own dynamics, so that a plan costs few evaluations of them.
//
// A few members go through a row by the true steps, and each step is regressed on their states, as
// in an ensemble smoother. The slopes are then those across the cloud's own spread, which rounding
// cannot spoil. A row keeps its stand-ins only if they take the members nearly where the true steps
// did. Particles always take the true steps, so this affects only precision.
#pragma once

#include <map>
#include <utility>
#include <vector>

#include "path/solver.h"
#include "proposals/plan/clusters.h"
#include "smc/stepper.h"

namespace ipf {

class StandIns {
 public:
  StandIns(const Problem& problem, Workers& workers);
  StandIns(const StandIns&) = delete;
  StandIns& operator=(const StandIns&) = delete;

  // The one to plan on. It has the true steps wherever there are no stand-ins.
  const Problem& problem() const { return problem_; }

  // Drops them all. The next serve a cloud of so many particles, and must hold over `width` times
  // the spread of their rows.
  void reset(int particles, double width = 1);
  // Fits them to a row's forecast, and then to where its own data lead.
  void cover(int row, const std::vector<Component>& starts, Seed seed);
  // Fits them again about a guide's path, if that would move them by over `tolerance` sds.
  bool recentre(const Gaussian& start, const Guide& guide, double tolerance);
  // Whether a row since then was surprising, so that paths far from the members may matter.
  bool is_surprised() const { return is_surprised_; }
  // The miss that they may have, in sds. It is 1 for a small cloud, which is a sign of a dear
  // model.
  double thrift() const { return most_bend_; }
  // Whether every row since then was linear, but for rounding.
  bool are_exact() const;

 private:
  using Doubles = std::vector<double>;
  using Key = std::pair<int, Occasion>;  // a function, and when

  // value = offset + slopes x.
  struct Line {
    Vector offset;
    Matrix slopes;
  };
  // A column for each member.
  struct Evaluations {
    Matrix states, values;
  };

  // Of a row's last fit. The arrays are about the members' states at the row's end.
  struct Survey {
    Stream stream;
    int member_count;
    double most_bend;
    std::vector<Key> keys{};
    Eigen::ArrayXd mean{}, variance{}, miss{};  // the last is the stand-ins' mean squared error
  };

  Function intercept(int number, Function function);
  static Line regress(Evaluations sample);
  Eigen::ArrayXXd run(int row, const Gaussian& start, const Guide* guide);
  void fit(int row, const Gaussian& start, const Guide* guide);
  void withdraw(Survey& survey);

  std::map<int, Survey> surveys_;  // by row
  std::map<Key, Line> lines_;
  std::map<Key, Evaluations> samples_;
  bool is_sampling_ = false, is_surprised_ = false;
  int particles_ = 1;
  double width_ = 1, most_bend_ = 1;
  const double notable_surprise_;
  Control control_;
  const Parameters parameters_;
  const Problem problem_;
  Stepper stepper_;
  PathSolver solver_;
};

}  // namespace ipf
