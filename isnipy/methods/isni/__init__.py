"""The index of local sensitivity to nonignorability (Troxel, Ma and Heitjan; Xie et al.)."""
