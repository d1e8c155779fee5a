function solve_folder(folder)
  % From problem.mat and options.mat to answer.mat.
  problem = load([folder, filesep, 'problem.mat']);
  options = load([folder, filesep, 'options.mat']);
  % SDPT3 keeps state in global variables, which must not pass from one problem to the next.
  clear('-global');
  start = tic();
  [~, answer.X, answer.y, ~, info] = sdpt3(problem.blk, problem.At, problem.C, problem.b, options);
  seconds = toc(start);
  answer.termcode = info.termcode;
  answer.gaptol = options.gaptol;
  answer.maxit = options.maxit;
  answer.iterations = 0;
  answer.errors = Inf;
  if isfield(info, 'iter')
    answer.iterations = info.iter;
    answer.errors = full([info.relgap, info.pinfeas, info.dinfeas]);
  end
  save('-v6', [folder, filesep, 'answer.mat'], '-struct', 'answer');
  printf('\n[sdpgrid: solved in %.6f seconds]\n', seconds);
end
