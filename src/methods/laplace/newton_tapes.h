// Newton's method for a whole path, written out as tapes so that it runs in lanes.
//
// It is the sweep of path/sweep.h on the exact Hessian, with the model's zeros left out
// (differential dynamic programming; Mayne 1966).
#pragma once

#include <vector>

#include "methods/laplace/lane_tape.h"

namespace ipf {

// Where each quantity's rows begin in LaneBanks.
struct LaneLayout {
  LaneLayout(int state_count, int noise_count);

  // Of entry (i, j) of a symmetric matrix.
  static int packed(const int i, const int j) { return i < j ? packed(j, i) : i * (i + 1) / 2 + j; }

  int states, noises;
  // What a step forward writes: its noises from row 0, where it lands, and the cost so far.
  int state, cost;
  // What a step back writes: the slope of the cost ahead from row 0, and then these. `steepest` is
  // the largest diagonal entry of any step's factor.
  int curvature, decrement, log_det, steepest, new_feedback;
  // What is read from storage: a step of the reference path (its start, noises and landing), its
  // feedback, and a reference draw.
  int reference, feedback, draw;
  // The share of a Newton step to take, and 1 for Newton's curvature or 0 for Gauss-Newton's.
  int step_length, is_newton;
  int end;
};

struct StepTapes {
  // A step back has Newton's curvature in the lanes that ask for it, or only Gauss and Newton's.
  LaneTape back, convex_back, forward, draw;
  LaneTape invert;  // the draws that would give some noises
  int feedback_size = 0;
};

struct NewtonTapes {
  explicit NewtonTapes(const Model& model);

  // Whether a model can run in lanes, and gains by it.
  static bool suit(const Model& model);

  LaneLayout layout;
  std::vector<StepTapes> steps;  // by kind
  // The first is the log density of a record. The others add its expansion to the cost ahead, with
  // Newton's curvature in all the lanes or in some.
  LaneTape observe, expand, expand_either;
};

}  // namespace ipf
