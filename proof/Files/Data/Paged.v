(** The invariant of pages in the middle of a change, when some pages are still to be set. *)
From BesFS Require Export Data.Growth Data.Packing.

Definition file_byte (contents : Contents) (node position : Z) : Z :=
  byte_at (default [] (contents !! node)) position.

Lemma file_byte_at contents node content position :
  contents !! node = Some content → file_byte contents node position = byte_at content position.
Proof. unfold file_byte. by intros ->. Qed.

Lemma file_byte_insert contents node content other position :
  file_byte (<[node := content]> contents) other position =
  if decide (other = node) then byte_at content position else file_byte contents other position.
Proof.
  unfold file_byte. case_decide; [subst; by rewrite lookup_insert|by rewrite lookup_insert_ne].
Qed.

(** [data], filled up with zeros, is [count] pages of the file from page [first] on. *)
Definition spells contents (node first count : Z) (data : bytes) : Prop :=
  ∀ i, 0 ≤ i < count * PAGE → byte_at data i = file_byte contents node (first * PAGE + i).

Lemma spells_page contents node first count data page :
  spells contents node first count data → 0 ≤ page < count →
  spells contents node (first + page) 1 (page_of data page).
Proof. intros Hspells ? i ?. rewrite byte_at_page_of, Hspells by lia. f_equal. lia. Qed.

Lemma spells_app contents node first count more data rest :
  len data = count * PAGE → spells contents node first count data →
  spells contents node (first + count) more rest →
  spells contents node first (count + more) (data ++ rest).
Proof.
  intros ? Hdata Hrest i ?. itemwise; [apply Hdata; lia|]. rewrite Hrest by lia. f_equal. lia.
Qed.

Definition Tidy (dirty : gmap Z (gmap Z bytes)) : Prop := ∀ node, dirty !! node ≠ Some ∅.

Lemma tidy_page dirty node :
  Tidy dirty → is_Some (dirty !! node) → ∃ page data, dirty_at dirty node page = Some data.
Proof.
  intros Htidy [pages E]. unfold dirty_at. rewrite E. apply (map_choose pages).
  intros ->. by apply (Htidy node).
Qed.

Definition same_files {A B} (one : gmap Z A) (other : gmap Z B) : Prop :=
  ∀ node, is_Some (one !! node) ↔ is_Some (other !! node).

Lemma same_files_refl {A} (one : gmap Z A) : same_files one one.
Proof. done. Qed.

Lemma same_files_trans {A B C} (one : gmap Z A) (two : gmap Z B) (three : gmap Z C) :
  same_files one two → same_files two three → same_files one three.
Proof. intros H1 H2 node. by rewrite (H1 node). Qed.

Lemma same_files_insert {A} (one : gmap Z A) node old new :
  one !! node = Some old → same_files (<[node := new]> one) one.
Proof.
  intros E other. destruct (decide (node = other)) as [<-|]; [|by rewrite lookup_insert_ne].
  by rewrite lookup_insert, E.
Qed.

Section Paged.
Context {platform : Platform} {losses : Losses}.
Implicit Types (t : Trace) (segments : gmap Z bytes) (maps dirty : gmap Z (gmap Z bytes)).

(** The text of a page with this pointer and these dirty bytes. *)
Definition reads segments t (pointer : Z) (cached : option bytes) (text : bytes) : Prop :=
  match cached with
  | Some data => text = data
  | None => if decide (pointer = 0) then text = [] else Names segments t pointer text
  end.

Record Paged (pending : Z → Z → Prop) (contents : Contents) maps dirty segments t : Prop := {
  paged_files : same_files maps contents;
  paged_packed : Packed maps;
  paged_tidy : Tidy dirty;
  paged_named node page :
    pointer_at maps node page ≠ 0 → ∃ text, Names segments t (pointer_at maps node page) text;
  paged_unshared : no_page_shared maps segments;
  paged_dirty node page data : dirty_at dirty node page = Some data →
    is_Some (contents !! node) ∧ 0 ≤ page ∧ 0 < len data ≤ PAGE;
  paged_content node page : 0 ≤ page → ¬ pending node page →
    ∃ text, reads segments t (pointer_at maps node page) (dirty_at dirty node page) text ∧
      spells contents node page 1 text;
}.
#[global] Arguments paged_files {_ _ _ _ _ _}.
#[global] Arguments paged_packed {_ _ _ _ _ _}.
#[global] Arguments paged_tidy {_ _ _ _ _ _}.
#[global] Arguments paged_named {_ _ _ _ _ _}.
#[global] Arguments paged_dirty {_ _ _ _ _ _}.
#[global] Arguments paged_content {_ _ _ _ _ _}.

Lemma data_paged {contents limits recalled maps dirty segments tail t} :
  Data contents limits recalled maps dirty segments tail t →
  Paged (λ _ _, False) contents maps dirty segments t.
Proof.
  intros [[Hfiles ? ? ? Hdirty_files Hdirty Hcontent] _ _ _ _ _].
  assert (Hexists : ∀ node page data, dirty_at dirty node page = Some data →
  is_Some (contents !! node)).
  { intros node page data (pages & ? & _)%bind_Some. by eapply Hfiles, Hdirty_files. }
  constructor; try assumption.
  - by intros node [? _]%Hdirty_files.
  - eauto.
  - intros node page Hpage _. unfold spells, file_byte.
    destruct (contents !! node) as [content|] eqn:E.
    { exact (Hcontent _ _ _ E Hpage). }
    exists []. split; [|intros; by rewrite !byte_at_nil].
    destruct (dirty_at dirty node page) eqn:Hcached.
    { apply Hexists in Hcached. rewrite E in Hcached. by destruct Hcached. }
    rewrite pointer_at_no_file; [done|]. apply eq_None_not_Some. rewrite Hfiles, E. by intros [].
Qed.

Lemma paged_data pending old contents limits recalled maps maps' dirty dirty' segments tail t :
  Data old limits recalled maps dirty segments tail t →
  Paged pending contents maps' dirty' segments t →
  (∀ node page, ¬ pending node page) → Data contents limits recalled maps' dirty' segments tail t.
Proof.
  intros Hdata [Hfiles ? Htidy ? ? Hdirty Hcontent] Hdone. apply (data_set_pages _ _ _ _ _ _ Hdata).
  constructor; try assumption.
  - intros node pages E. split; [intros ->; by apply (Htidy node)|].
    destruct (tidy_page dirty' node) as (page & data & [? _]%Hdirty); [done..|]. by apply Hfiles.
  - by intros ??? [_ ?]%Hdirty.
  - intros node content page E Hpage. specialize (Hcontent node page Hpage (Hdone _ _)).
    unfold spells, file_byte in Hcontent. rewrite E in Hcontent. exact Hcontent.
Qed.

(** Some pages become holes, and the contents change to match, but for the pending pages. *)
Lemma paged_cut (cut pending : Z → Z → Prop) `{∀ node page, Decision (cut node page)}
    contents contents' maps maps' dirty dirty' segments t :
  Paged (λ _ _, False) contents maps dirty segments t →
  same_files maps' contents' → Packed maps' → Tidy dirty' →
  (∀ node page,
     pointer_at maps' node page = if decide (cut node page) then 0 else pointer_at maps node page) →
  (∀ node page,
     dirty_at dirty' node page =
       if decide (cut node page) then None else dirty_at dirty node page) →
  (∀ node page, ¬ cut node page → is_Some (contents !! node) → is_Some (contents' !! node)) →
  (∀ node page position, 0 ≤ page → ¬ pending node page →
     page * PAGE ≤ position < (page + 1) * PAGE →
     file_byte contents' node position =
       if decide (cut node page) then 0 else file_byte contents node position) →
  Paged pending contents' maps' dirty' segments t.
Proof.
  intros [_ _ _ Hnamed Hunshared Hdirty Hcontent] ? ? ? Hpointers Hcached Hkept Hbytes.
  constructor; try assumption.
  - intros node page. rewrite Hpointers. case_decide; [done|apply Hnamed].
  - intros node page node' page'. cbv zeta. rewrite !Hpointers.
    do 2 (case_decide; [done|]). apply Hunshared.
  - intros node page data. rewrite Hcached. case_decide; [done|]. intros [? ?]%Hdirty. eauto.
  - intros node page Hpage Hready. specialize (λ position, Hbytes node page position Hpage Hready).
    rewrite Hpointers, Hcached. case_decide.
    + exists []. split; [done|]. intros i ?. by rewrite Hbytes, byte_at_nil by lia.
    + destruct (Hcontent node page Hpage id) as (text & ? & Hspells). exists text.
      split; [done|]. intros i ?. rewrite Hbytes by lia. by apply Hspells.
Qed.

(** The two contents differ only in the given pages. *)
Definition differ_in (pages : Z → Z → Prop) (contents contents' : Contents) : Prop :=
  same_files contents' contents ∧
  ∀ node page position, 0 ≤ page → ¬ pages node page → page * PAGE ≤ position < (page + 1) * PAGE →
    file_byte contents' node position = file_byte contents node position.

Lemma differ_in_refl pages contents : differ_in pages contents contents.
Proof. done. Qed.

Lemma paged_towards pending contents contents' maps dirty segments t :
  Paged (λ _ _, False) contents maps dirty segments t → differ_in pending contents contents' →
  Paged pending contents' maps dirty segments t.
Proof.
  intros Hpaged [Hfiles Hbytes].
  eapply (paged_cut (λ _ _, False)); [exact Hpaged| |apply Hpaged..| | | |]; try done.
  - intros node. rewrite (Hfiles node). apply Hpaged.
  - intros node _ _. apply Hfiles.
Qed.

Lemma paged_weaken (pending pending' : Z → Z → Prop) contents maps dirty segments t :
  Paged pending contents maps dirty segments t →
  (∀ node page, pending node page → pending' node page) →
  Paged pending' contents maps dirty segments t.
Proof. intros [] ?. constructor; auto. Qed.

Lemma data_add_file contents limits recalled maps dirty segments tail t node :
  Data contents limits recalled maps dirty segments tail t → contents !! node = None →
  Data (<[node := []]> contents) limits recalled (<[node := ∅]> maps) dirty segments tail t.
Proof.
  intros Hdata Hnew. pose proof (data_paged Hdata) as Hpaged.
  assert (Hchunks : ∀ other chunk, chunk_at (<[node := ∅]> maps) other chunk =
    if decide (other = node) then None else chunk_at maps other chunk).
  { intros. unfold chunk_at.
    case_decide; [subst; by rewrite lookup_insert|by rewrite lookup_insert_ne]. }
  eapply (paged_data (λ _ _, False)); [exact Hdata| |tauto].
  eapply (paged_cut (λ other _, other = node)); [exact Hpaged| | |apply Hpaged|..].
  - intros other. by rewrite !lookup_insert_is_Some', (paged_files Hpaged other).
  - intros other chunk data. rewrite Hchunks. case_decide; [done|apply Hpaged].
  - intros other page. unfold pointer_at. rewrite Hchunks. case_decide; [apply byte_at_nil|done].
  - intros other page. case_decide; [subst|done]. destruct (dirty_at _ _ _) eqn:E; [|done].
    apply (paged_dirty Hpaged) in E as [[? ?] _]. congruence.
  - intros. apply lookup_insert_is_Some'. by right.
  - intros. by rewrite file_byte_insert, byte_at_nil.
Qed.
End Paged.
