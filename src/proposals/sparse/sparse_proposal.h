// The default proposal where the states are many and each has few neighbours: one sparse guide that
// looks ahead serves the whole cloud. It searches for no second mode.
#pragma once

#include <optional>
#include <vector>

#include "proposals/sparse/sparse_solver.h"
#include "proposals/sparse/sparse_stepper.h"

namespace ipf {

class SparseProposal final : public Proposal {
 public:
  // `links` come from sparse_links().
  SparseProposal(const Problem& problem, Pattern links, Workers& workers);

  int settled(const Cloud& cloud, int end) override;
  Preparation prepare(const Cloud& cloud, int end) override;
  void predict(const Cloud& cloud, int block, double* out, int thread) override;
  void move(const Move& move) override;
  double cost(int row) const override;
  std::vector<Note> notes() const override;

 private:
  void plan(const Cloud& cloud, int end);
  Window affordable(const Neighbourhood& shape, Window rows) const;
  bool minimise(const Neighbourhood& shape);
  void steer_by(const Neighbourhood& shape);
  void choose_neighbourhood(int end);
  double try_neighbourhood(const Neighbourhood& shape, Window rows);
  void move_pilot(Cloud& pilot, int part, int thread);

  const Problem problem_;
  Workers& workers_;
  const Pattern links_;
  SparseSolver solver_;
  std::vector<SparseStepper> steppers_;
  std::optional<Neighbourhood> shape_;
  std::vector<SteeredStep> steered_;
  SparseGuide guide_;
  int tried_end_ = 0, planned_end_ = 0;
  bool is_built_ = false, is_guided_ = false;
};

}  // namespace ipf
