function serve()
  % Solves the problem of each folder that is named on standard input, until that closes.
  crash_dumps_octave_core(false);
  root = getenv('SDPT3_PATH');
  addpath(root, fullfile(root, 'Solver'), fullfile(root, 'HSDSolver'), ...
          fullfile(root, 'Solver', 'Mexfun'));
  try
    warm_up();
  catch failure
    printf('\nIt fails even on a tiny problem, so check its build: %s\n', failure.message);
    return;
  end
  while true
    printf('\n[sdpgrid: ready]\n');
    fflush(stdout);
    % A length and then bytes, since fgetl waits for the character after the line.
    count = fread(stdin, 1, 'uint32');
    if isempty(count)
      return;
    end
    try
      solve_folder(fread(stdin, count, 'char=>char')');
    catch failure
      printf('\n%s\n', failure.message);
    end
  end
end

function warm_up()
  % Octave parses a file at its first call, which takes longer than a small solve.
  blk = {'s', 2; 's', [2 2]; 'q', 2; 'l', 1; 'u', 1};
  At = {sparse([1 0; 0 1; 1 0]); sparse([1 0; 0 1; 1 0; 1 0; 0 1; 0 0]); ...
        sparse([1 0; 0 1]); sparse([1 0]); sparse([0 1])};
  C = {eye(2); speye(4); [1; 0]; 1; 0};
  for model = 1:2
    sdpt3(blk, At, C, [1; 0], struct('model', model, 'maxit', 3, 'printlevel', 0));
  end
end
